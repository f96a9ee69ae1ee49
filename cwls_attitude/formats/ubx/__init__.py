"""u-blox's UBX protocol: observations from RXM-RAWX, ephemerides from RXM-SFRBX."""
