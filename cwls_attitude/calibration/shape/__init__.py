"""The rig's shape: the steps that `calibrator` takes."""
