"""When each input was measured: on a clock that cannot step, and on the clock of its stamp."""
