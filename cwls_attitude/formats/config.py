"""The released import path of `settings.config.load_config`."""

from cwls_attitude.settings.config import Config, load_config

__all__ = ["Config", "load_config"]
