"""u-blox's M8T, F9P and X20P. pyubx2 supplies the keys, and reads and writes the messages."""

import struct

import pyubx2
from pyubx2 import GET, UBXMessage
from support import ubx
from support.factory import sky
from support.factory.receiver import Port, Receiver, is_due

PORTS = ("I2C", "UART1", "UART2", "USB", "SPI")
# The factory's sentences, as so many of so many bytes with four systems in view.
NMEA = {
    "GGA": (1, 75),
    "GLL": (1, 52),
    "GSA": (4, 60),
    "GSV": (18, 68),
    "RMC": (1, 70),
    "VTG": (1, 36),
}
# One orbit so often is the flow of a real RXM-SFRBX. The sky takes longer to bring them all.
_ORBIT_MS = 200
_IDS = {name: number for number, name in pyubx2.UBX_MSGIDS.items()}
_MESSAGES = {_IDS[name]: f"NMEA_ID_{name}" for name in NMEA} | {
    _IDS[name]: "UBX_" + name.replace("-", "_") for name in ("RXM-RAWX", "RXM-SFRBX", "NAV-PVT")
}
_KEYS = {key: (name, int(kind[1:])) for name, (key, kind) in pyubx2.UBX_CONFIG_DATABASE.items()}


class F9P(Receiver):
    """All ports draw on one pool of buffers, and a message that finds no room is dropped whole."""

    BUFFER_BYTES, ANTENNAS = 12_000, 1
    BAUD_RATE, LACKS, NMEA_SHARE = 38_400, (), 1.0

    def start(self):
        # Nobody reads I2C, whose output the receiver then discards.
        self.ports = {name: Port(self.BAUD_RATE if "UART" in name else None) for name in PORTS}
        self.values = {"CFG_RATE_MEAS": 1000, "CFG_RATE_NAV": 1}
        for port in PORTS:
            self.values[f"CFG_{port}OUTPROT_UBX"] = 1
            for name in _MESSAGES.values():
                is_on = name.startswith("NMEA") and port in ("I2C", "UART1", "USB")
                self.values[f"CFG_MSGOUT_{name}_{port}"] = int(is_on)
        self._is_short = False

    def send(self, data, port=None):
        to = self.ports[port or self.port]
        if data.startswith(b"\xb5") and not self.values[f"CFG_{port or self.port}OUTPROT_UBX"]:
            return
        waiting = sum(len(each.queue) for each in self.ports.values() if each.baud_rate)
        if waiting + len(data) > self.BUFFER_BYTES:
            to.dropped_bytes, self._is_short = to.dropped_bytes + len(data), True
        else:
            to.queue += data

    def on_tick(self, tick):
        if self._is_short and is_due(tick, 1000):
            self._is_short = False
            self.own.queue += sky.sentence(b"GNTXT,01,01,00,txbuf alloc")
        period_ms = self.values["CFG_RATE_MEAS"] * self.values["CFG_RATE_NAV"]
        for name in _MESSAGES.values():
            for port in PORTS:
                each_ms = _ORBIT_MS if name == "UBX_RXM_SFRBX" else period_ms
                if is_due(tick, each_ms * self.values[f"CFG_MSGOUT_{name}_{port}"]):
                    for message in self._output(name, tick, port):
                        self.send(message, port)

    def _output(self, name, tick, port):
        if name == "UBX_RXM_RAWX":
            self.epochs_made += [tick] * (port == self.port)
            return [sky.rawx(tick, self.antennas[0])]
        if name == "UBX_RXM_SFRBX":
            return sky.sfrbx(tick // 2 * 7)  # Out of order, so that every system comes soon.
        if name == "UBX_NAV_PVT":
            return [sky.nav_pvt(tick)]
        count, size = NMEA[name[-3:]]
        text = sky.sentence(f"GN{name[-3:]}".ljust(size - 6, ",").encode())
        return [text] * max(round(count * self.NMEA_SHARE), 1)

    def next_command(self):
        held = self.held[self.held.find(b"\xb5\x62") :]
        size = 8 + int.from_bytes(held[4:6], "little")
        if len(held) < size:
            return None
        self.held = held[size:]
        assert held[:size] == ubx.frame(held[2:4], held[6 : size - 2])
        return held[:size]

    def obey(self, frame):
        name, payload = pyubx2.UBX_MSGIDS[frame[2:4]], frame[6:-2]
        act = getattr(self, name.replace("-", "_").lower(), None)
        is_taken = act and name not in self.LACKS and not self.is_refused(frame)
        if is_taken and not self.is_ignored(frame):
            is_taken = act(payload) is not False
        self.saved += [frame] * (name == "CFG-CFG")
        if name.startswith("CFG"):
            kind = "ACK-ACK" if is_taken else "ACK-NAK"
            self.send(UBXMessage("ACK", kind, GET, clsID=frame[2], msgID=frame[3]).serialize())

    def mon_ver(self, _):
        self.send(ubx.frame(_IDS["MON-VER"], bytes(40)))

    def mon_comms(self, _):
        port = PORTS.index(self.port) + 1 if "CFG-PRT" in self.LACKS else 0
        self.send(UBXMessage("MON", "MON-COMMS", GET, outputPort=port).serialize())

    def cfg_valget(self, payload):
        keys = [key for (key,) in struct.iter_unpack("<I", payload[4:])]
        if payload[1] or any(_KEYS[key][0] not in self.values for key in keys):
            return False
        told = UBXMessage.config_set(0, 0, [(key, self.values[_KEYS[key][0]]) for key in keys])
        self.send(ubx.frame(_IDS["CFG-VALGET"], b"\x01" + told.payload[1:]))

    def cfg_valset(self, payload):
        self.saved += [payload] * (payload[1] != pyubx2.SET_LAYER_RAM)
        rest = payload[4:]
        while rest:
            name, size = _KEYS[int.from_bytes(rest[:4], "little")]
            value, rest = int.from_bytes(rest[4 : 4 + size], "little"), rest[4 + size :]
            if name.endswith("BAUDRATE"):  # At once, so the acknowledgement has the new speed.
                self.ports[name.split("_")[1]].baud_rate = value
            else:
                self.values[name] = value

    def cfg_prt(self, payload):
        if payload:
            told = UBXMessage("CFG", "CFG-PRT", pyubx2.SET, payload=payload)
            assert (told.charLen, told.inUBX, told.outUBX, told.outNMEA) == (3, 1, 1, 1)
            self.ports[PORTS[told.portID]].baud_rate = told.baudRate
        else:
            fields = {"charLen": 3, "inUBX": 1, "outUBX": 1, "outNMEA": 1}
            fields |= {"portID": PORTS.index(self.port), "baudRate": self.own.baud_rate or 0}
            self.send(UBXMessage("CFG", "CFG-PRT", GET, **fields).serialize())

    def cfg_msg(self, payload):
        names = [f"CFG_MSGOUT_{_MESSAGES[payload[:2]]}_{port}" for port in PORTS]
        if len(payload) == 2:
            rates = bytes([*(self.values[name] for name in names), 0])
            self.send(ubx.frame(_IDS["CFG-MSG"], payload + rates))
        elif len(payload) == 3:
            self.values[names[PORTS.index(self.port)]] = payload[2]
        else:
            self.values |= dict(zip(names, payload[2:7], strict=True))

    def cfg_rate(self, payload):
        if payload:
            told = UBXMessage("CFG", "CFG-RATE", pyubx2.SET, payload=payload)
            self.values |= {"CFG_RATE_MEAS": told.measRate, "CFG_RATE_NAV": told.navRate}
        else:
            rate = {
                "measRate": self.values["CFG_RATE_MEAS"],
                "navRate": self.values["CFG_RATE_NAV"],
            }
            self.send(UBXMessage("CFG", "CFG-RATE", GET, **rate, timeRef=1).serialize())


class M8T(F9P):
    """It has no keys, and two systems' NMEA nearly fills its 9,600 baud."""

    BAUD_RATE, LACKS, NMEA_SHARE = 9600, ("CFG-VALGET", "CFG-VALSET", "MON-COMMS"), 0.4


class X20P(F9P):
    """It has none of the older messages, and MON-COMMS names the port."""

    LACKS = ("CFG-PRT", "CFG-MSG", "CFG-RATE")
