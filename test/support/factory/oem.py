"""Unicore's UM982, NovAtel's OEM7 and Bynav's M20, which take lines of text and log by name."""

import re

from support import oem
from support.factory import sky
from support.factory.receiver import Port, Receiver, is_due

_SYSTEM_OF = {"GPS": "G", "GAL": "E", "BDS": "C", "GLO": "R", "QZS": "J"}


class _Logger(Receiver):
    """`logs` has the period in milliseconds of each log on our port; 0 for those on change."""

    def start(self):
        self.ports = {f"COM{number}": Port(self.BAUD_RATE) for number in (1, 2, 3)}
        self.ports["USB1"], self.logs = Port(), {}

    def obey(self, line):
        self.saved += [line] * bool(re.match(rb"SAVECONFIG|SET OBSFREQ", line))
        if self.own.queue and len(self.own.queue) > self.BUFFER_BYTES // 2:
            self.act(line.decode("latin-1").split())  # On a full line it gives no answer.
        elif self.is_refused(line) or self.is_ignored(line):
            self.answer(line, not self.is_refused(line))
        else:
            later = self.act(line.decode("latin-1").split())
            self.answer(line, later is not None)
            self.send(later or b"")

    def on_tick(self, tick):
        for name, period_ms in self.logs.items():
            if is_due(tick, period_ms):
                self.send(self._log(name, tick))

    def switch_on(self, name, period_s):
        """Return what follows the answer at once; None for an unknown log."""
        if name not in self.LOGS:
            return None
        self.logs[name] = round(1000 * period_s)
        return b"" if period_s else b"".join(self._orbits(name))

    def set_speed(self, port, baud_rate):
        if not port.startswith("COM") or int(baud_rate) > self.MAX_BAUD_RATE:
            return None
        self.ports[port].switch_to(int(baud_rate))
        return b""

    def _log(self, name, tick):
        source = int(name.startswith("OBSVH") or name.endswith("_1"))
        if name.startswith("BEST"):
            return sky.best_position(self.FORM, tick)
        if "EPH" in name:  # One satellite a period.
            frames = self._orbits(name) or [b""]
            return frames[tick // 10 % len(frames)]
        if name in self.SILENT or source >= len(self.antennas):
            return b""
        self.epochs_made += [tick] * (not source)
        form = self.FORM._replace(is_compressed="CMP" in name)
        return sky.ranges(form, tick, self.antennas[source], source)

    def _orbits(self, name):
        if name in self.SILENT or "EPH" not in name:
            return []
        encode = oem.galileo_inav if "INAV" in name else type(self.FORM).ephemeris
        return [encode(self.FORM, each) for each in sky.orbits(_SYSTEM_OF[name[:3]])]


class UM982(_Logger):
    """It sends nothing from the factory."""

    FORM, BAUD_RATE, MAX_BAUD_RATE, SILENT = oem.Form("Unicore"), 115_200, 921_600, ()
    LOGS = (
        *("OBSVMB", "OBSVHB", "OBSVMCMPB", "OBSVHCMPB", "BESTNAVB"),
        *("GPSEPHB", "GLOEPHB", "GALEPHB", "BDSEPHB", "QZSSEPHB"),
    )

    def answer(self, line, is_accepted):
        verdict = b"OK" if is_accepted else b"PARSING FAILD NO MATCHING FUNC"
        self.send(sky.sentence(b"command,%s,response: %s" % (line, verdict)))

    def act(self, words):
        match words:
            case ["VERSIONA"]:
                return oem.sealed(b'#VERSIONA,79,GPS,FINE,2326,378237000,0,0,18,434;"UM982"')
            case ["LOGLIST"]:
                return b"<LOGLIST %s 17548 95.000000 FINE\r\n<\t0\r\n" % self.port.encode()
            case ["CONFIG"]:
                serial = [(name, port) for name, port in self.ports.items() if port.baud_rate]
                lines = [f"CONFIG,{name},CONFIG {name} {port.baud_rate}" for name, port in serial]
                return b"".join(sky.sentence(each.encode()) for each in lines)
            case ["CONFIG", port, baud_rate]:
                return self.set_speed(port, baud_rate)
            case ["UNLOG", name]:
                self.logs.pop(name, None)
                return b""
            case [name, when] if name in self.LOGS:
                return self.switch_on(name, 0 if when == "ONCHANGED" else float(when))
        return None


class OEM7(_Logger):
    """A port that takes RTCM takes no commands."""

    FORM, BAUD_RATE, MAX_BAUD_RATE, SILENT = oem.Form("NovAtel", build=17_136), 9600, 460_800, ()
    VERSION = b'<VERSION COM1 0 80.0 FINESTEERING\r\n<     GPSCARD "DDNRNNTBN" "OEM7720"\r\n'
    LOGS = (
        *("RANGEB", "RANGEB_1", "RANGECMPB", "RANGECMPB_1", "BESTPOSB", "GPSEPHEMB"),
        *(f"{system}EPHEMERISB" for system in ("GLO", "GAL", "GALINAV", "BDS", "QZSS")),
    )

    def start(self):
        super().start()
        self.takes_commands = True

    def next_command(self):
        return self.takes_commands and super().next_command()

    def answer(self, _, is_accepted):
        verdict = b"OK" if is_accepted else b"ERROR:Invalid Message ID"
        self.send(b"\r\n<%s\r\n[%s]" % (verdict, self.port.encode()))

    def act(self, words):
        match words:
            case ["LOG", "VERSION"]:
                return self.VERSION
            case ["LOG", name, "ONTIME", period_s]:
                return self.switch_on(name, float(period_s))
            case ["LOG", name, "ONCHANGED"]:
                return self.switch_on(name, 0)
            case ["UNLOG", name]:
                self.logs.pop(name, None)
                return b""
            case ["SERIALCONFIG", port, baud_rate]:
                return self.set_speed(port, baud_rate)
            case ["INTERFACEMODE", _, taken, _, "ON"]:
                self.takes_commands = taken == "AUTO"
                return b""
        return None


class M20(OEM7):
    """It accepts some logs and sends nothing, and none more often than its saved `OBSFREQ`."""

    FORM, BAUD_RATE, MAX_BAUD_RATE = oem.Form("NovAtel", build=784), 115_200, 921_600
    VERSION = sky.sentence(b"BDVER,V7.84,24081625")
    SILENT = ("RANGEB", "RANGEB_1", "GALINAVEPHEMERISB")
    ANTENNAS, obsfreq_hz = 1, 1

    def switch_on(self, name, period_s):
        return super().switch_on(name, period_s and max(period_s, 1 / self.obsfreq_hz))
