"""Moved to `validation`."""

from validation.follow_ups import *  # noqa: F403
