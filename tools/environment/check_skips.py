"""Fails if a test skipped for a reason other than a ROS package that cannot be installed.

Usage: check_skips.py JUNIT_REPORT ENVIRONMENT
"""

import re
import sys
from xml.etree import ElementTree

NOT_IN_A_REGISTRY = r"no wheels? of|the driver's package|not in a workspace of its own"
NO_ROS = r"no ROS 2"


def main(report, environment):
    excuses = NOT_IN_A_REGISTRY + (f"|{NO_ROS}" if environment == "oldest" else "")
    status = 0
    for case in ElementTree.parse(report).iter("testcase"):
        skip = case.find("skipped")
        if skip is None or skip.get("type") == "pytest.xfail":
            continue
        reason = skip.text or skip.get("message", "")
        if not re.search(excuses, reason):
            print(f"must not skip in CI: {case.get('name')}: {reason}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
