"""Imports `cwls_attitude` from the checkout, joined with the messages that colcon generated.

Python would take one folder or the other: the sources lack the messages, and the installed copy
lacks files added since the build. A .pth file in the environment calls `install`.
"""

import os
import sys
from importlib.machinery import PathFinder


class _Finder:
    def __init__(self, checkout, generated):
        self.checkout = checkout
        self.generated = generated

    def find_spec(self, name, path=None, target=None):
        if name != "cwls_attitude":
            return None
        spec = PathFinder.find_spec(name, [self.checkout])
        other = PathFinder.find_spec(name)
        if other and other.origin and not os.path.samefile(other.origin, spec.origin):
            return None  # Another copy was put on the path on purpose.
        spec.submodule_search_locations.append(self.generated)
        return spec


def install(checkout, generated):
    sys.meta_path.insert(0, _Finder(checkout, generated))
