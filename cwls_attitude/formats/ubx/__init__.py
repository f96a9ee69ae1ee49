"""u-blox's UBX: observations from RXM-RAWX or RXM-RAW, ephemerides from RXM-SFRBX or RXM-SFRB."""
