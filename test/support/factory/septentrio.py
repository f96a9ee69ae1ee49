"""Septentrio's mosaic-H."""

import re

from support import sbf
from support.factory import sky
from support.factory.receiver import Port, Receiver, is_due

USER, PASSWORD = "pilot", "k3y,to$ea"
_ESCAPES = {"%%CM": ",", "%%DL": "$"}


class Mosaic(Receiver):
    """An IP port demands a login. A port that has met RTCM takes no commands until ten S come."""

    def start(self):
        self.ports = {"COM1": Port(115_200), "COM4": Port(115_200), "USB1": Port(), "IP10": Port()}
        self.streams = dict.fromkeys(range(1, 11), ("none", "none", "off"))
        self.attitude = "MultiAntenna"
        self.is_authorized, self.takes_commands = not self.port.startswith("IP"), True

    def on_tick(self, tick):
        for port, blocks, interval in self.streams.values():
            number = int(re.sub(r"\D", "", interval) or 0)
            if is_due(tick, number if interval.startswith("msec") else 1000 * number):
                if "MeasEpoch" in blocks:
                    self.epochs_made += [tick] * (port == self.port)
                    self.send(sky.meas_epoch(tick, self.antennas), port)
                if "PVTGeodetic" in blocks:
                    self.send(sky.pvt_geodetic(tick), port)

    def next_command(self):
        if (at := self.held.rfind(b"\xd3\x00")) >= 0:
            self.takes_commands, self.held = False, self.held[at + 2 :]
        if not self.takes_commands and (at := self.held.find(b"S" * 10)) >= 0:
            self.takes_commands, self.held = True, self.held[at:]
        found = self.takes_commands and re.match(rb"\n?([^\r]*\r)", self.held)
        self.held = self.held[found.end() if found else 0 :]
        return found and found[1]

    def obey(self, line):
        text = line.decode("latin-1").strip()
        self.saved += [line] * text.startswith(("exeCopyConfigFile", "eccf"))
        reply = self._reply(text, self.is_refused(line)) if text.strip("S") else ""
        self.own.queue += f"{reply}{self.port}>".encode("latin-1")  # Late on a full line, not lost.

    def _reply(self, text, is_refused):
        name, *arguments = text.split(",")
        if name == "login":
            password = re.sub("%%..", lambda found: _ESCAPES[found[0]], arguments[1])
            self.is_authorized = (arguments[0], password) == (USER, PASSWORD)
            if self.is_authorized:
                return f"$R! LogIn\r\n  User {USER} logged in.\r\n"
            return "$R? LogIn: Wrong username or password!\r\n"
        if is_refused or not name.startswith(("get", "set", "exe")):
            return "$R? Invalid command!\r\n"
        if not self.is_authorized:
            return f"$R? {name[3:]}: Not authorized!\r\n"
        lines = [] if self.is_ignored(text.encode()) else self._act(name, arguments)
        return "".join(f"{each}\r\n" for each in (f"$R: {text}", *lines))

    def _act(self, name, arguments):
        match name, arguments:
            case "getSBFOutput", []:
                return [f"  SBFOutput, Stream{n}, {', '.join(s)}" for n, s in self.streams.items()]
            case "getGNSSAttitude", []:
                return [f"  GNSSAttitude, {self.attitude}, Fixed"]
            case "setGNSSAttitude", [source]:
                self.attitude = source
            case "setSBFOutput", [stream, port, blocks, interval]:
                self.streams[int(stream.removeprefix("Stream"))] = port, blocks, interval
            case "setCOMSettings", [port, rate]:
                self.ports[port].switch_to(int(rate.removeprefix("baud")))
            case "exeSBFOnce", [port, _]:
                self.send(b"".join(map(sbf.navigation_block, sky.orbits())), port)
            case _:
                assert name == "setDataInOut"
        return []
