"""The shipped examples that name devices, each with mocks as from the factory on those devices."""

import re
from pathlib import Path

from support.factory.bench import Cable
from support.factory.oem import M20, UM982
from support.factory.septentrio import Mosaic
from support.factory.ublox import F9P

ROOT = Path(__file__).resolve().parents[3]
FIRST_PAGE = "the first page"
# The model, and its port, for each device that the example names.
EXAMPLES = {
    FIRST_PAGE: [(F9P, "USB"), (F9P, "USB")],
    "devices": [(F9P, "USB"), (F9P, "UART1")],
    "septentrio": [(Mosaic, "COM1")],
    "unicore": [(UM982, "COM2")],
    "bynav": [(M20, "COM1"), (M20, "COM1")],
}


def plug_in(example, folder):
    """Write the example as `rig.yaml`, with other ports and positions. Return the cables."""
    if example == FIRST_PAGE:
        text = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/first-heading.md").read_text(), re.S)[
            1
        ]
        text = text.replace("[-0.8,", "[-0.4,").replace("[0.85,", "[0.6,")
    else:
        text = (ROOT / "config" / f"{example}.yaml").read_text()
    names, cables = list(dict.fromkeys(re.findall(r"device: (/dev/\S+)", text))), []
    for number, (name, (model, port)) in enumerate(zip(names, EXAMPLES[example], strict=True)):
        antennas = (number,) if len(names) > 1 else (0, 1)
        cables.append(Cable(model(port, antennas), folder / f"gnss{number}"))
        text = text.replace(name, str(cables[-1].device))
    (folder / "rig.yaml").write_text(text)
    return cables
