"""What `live` writes into a pipe."""

import io

from formats.test_nmea import fix

from cwls_attitude.cli.screen import Display, View


def test_a_pipe_gets_one_line_for_each_change():
    screen = Display(stream := io.StringIO())
    for count in range(3):
        screen.show(View("no_data", None, [f"rear is silent for {count}.5 s"], {}, {}))
    for heading_deg in (359.8, 0.3, 359.5, 1.0):
        screen.show(View("fixed", fix(heading_deg), [], {}, {}))
    assert [line.rpartition("GPST ")[2] for line in stream.getvalue().splitlines()] == [
        "no_data, heading none",
        "  rear is silent for 0.5 s",
        "fixed, heading 359.80 deg, sigma 0.06 deg",
        "fixed, heading 1.00 deg, sigma 0.06 deg",
    ]
