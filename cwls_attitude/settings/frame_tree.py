"""The static transforms of a robot, as `/tf_static` carries them, and the chains between frames."""

from __future__ import annotations

import difflib
from typing import Any, NamedTuple

import numpy as np
from transforms3d.quaternions import quat2mat

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError

TF_STATIC = "/tf_static"

_NORM_TOLERANCE = 0.01  # Of a quaternion's squared norm. tf2 refuses a transform beyond it.


class _Joint(NamedTuple):
    parent: str
    parent_from_child: Floats | None  # (4, 4); None if its numbers are no rigid motion.


class FrameTree:
    """As in tf2, a frame has the parent that was given last, and a leading `/` means nothing."""

    def __init__(self) -> None:
        self._joints: dict[str, _Joint] = {}

    def add(self, message: Any) -> None:
        """Take the transforms of a `tf2_msgs/TFMessage`."""
        for each in message.transforms:
            parent, child = _plain(each.header.frame_id), _plain(each.child_frame_id)
            if parent and child and parent != child:  # tf2 ignores the others too.
                self._joints[child] = _Joint(parent, _matrix(each.transform))

    def target_from_source(self, target: str, source: str) -> Floats:
        """Return the matrix (4, 4) that takes a point in `source` to `target`, in metres.

        InputError names a missing frame, a loop, a gap or an invalid transform.
        """
        up_from_source, up_from_target = self._ancestry(source), self._ancestry(target)
        shared = next((frame for frame in up_from_source if frame in up_from_target), None)
        if shared is None:
            raise InputError(self._why_apart(up_from_target, up_from_source))
        shared_from_target = self._along(up_from_target[: up_from_target.index(shared)])
        shared_from_source = self._along(up_from_source[: up_from_source.index(shared)])
        return np.asarray(np.linalg.solve(shared_from_target, shared_from_source))

    def _ancestry(self, frame: str) -> list[str]:
        """Return the frame, its parent, and so on up to the root."""
        chain = [_plain(frame)]
        while joint := self._joints.get(chain[-1]):
            if joint.parent in chain:
                loop = [*chain[chain.index(joint.parent) :], joint.parent]
                raise InputError(
                    f"{TF_STATIC} has a loop, {' -> '.join(reversed(loop))}; remove one of these "
                    "transforms"
                )
            chain.append(joint.parent)
        return chain

    def _along(self, children: list[str]) -> Floats:
        product = np.eye(4)
        for child in children:
            parent, parent_from_child = self._joints[child]
            if parent_from_child is None:
                raise InputError(
                    f"the transform from {parent} to {child} on {TF_STATIC} is invalid; give it "
                    "finite numbers and a unit quaternion"
                )
            product = parent_from_child @ product
        return product

    def _why_apart(self, up_from_target: list[str], up_from_source: list[str]) -> str:
        target, source = up_from_target[0], up_from_source[0]
        known = {*self._joints, *(joint.parent for joint in self._joints.values())}
        for frame in source, target:
            if frame not in known:
                near = difflib.get_close_matches(frame, sorted(known), n=1, cutoff=0.85)
                remedy = f"did you mean {near[0]}?" if near else "publish it as a fixed joint"
                return f"{TF_STATIC} has no frame {frame}; {remedy}"
        return (
            f"no static transforms lead from {target} to {source}, whose chain ends at "
            f"{up_from_source[-1]}; make every joint between them fixed"
        )


def _plain(frame: str) -> str:
    return frame.removeprefix("/")


def _matrix(transform: Any) -> Floats | None:
    offset_m = np.array([getattr(transform.translation, axis) for axis in "xyz"], dtype=float)
    wxyz = [float(getattr(transform.rotation, axis)) for axis in "wxyz"]
    is_unit = abs(sum(part * part for part in wxyz) - 1) < _NORM_TOLERANCE
    if not (is_unit and np.isfinite(offset_m).all()):
        return None
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = quat2mat(wxyz), offset_m
    return matrix
