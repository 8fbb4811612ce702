"""Settings for the bin layout."""

import os
import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from streamq.config.section import Section
from streamq.sketch.bin_file import read_bins
from streamq.sketch.bins import DEFAULT_LAYOUT, Layout, LogLinear
from streamq.sketch.custom_bins import bounded, linear

DEFAULT_BINS = "default"

_ACCEPTED_FORMS = "default, linear:COUNT:LOW:HIGH, log-linear:COUNT[:LOW:HIGH] or a bin file's path"
_NUMBER = r"(-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_SPEC = re.compile(rf"(linear|log-linear):(\d{{1,9}})(?::{_NUMBER}:{_NUMBER})?")
_MAX_FILE_BYTES = 2**24


def parse_layout(spec: str) -> Layout:
    """Return the layout that a value of the setting `bins` names, or raise `ValueError`."""
    if spec == DEFAULT_BINS:
        return DEFAULT_LAYOUT
    if spec.partition(":")[0] not in ("", "linear", "log-linear"):
        return _from_file(spec)
    match = _SPEC.fullmatch(spec)
    if not match or (match[1] == "linear" and not match[3]):
        raise ValueError(f"{spec!r} is not a layout; give {_ACCEPTED_FORMS}")
    count, bounds = int(match[2]), [float(bound) for bound in match.groups()[2:] if bound]
    if match[1] == "linear":
        return linear(count, *bounds)
    if count.bit_count() != 1 or count > 1024:
        raise ValueError(
            f"log-linear has 1, 2, 4, 8 and so on up to 1024 bins to each doubling, not {count}"
        )
    layout = LogLinear(count.bit_length() - 1)
    return bounded(layout, *bounds) if bounds else layout


def _from_file(path: str) -> Layout:
    try:
        with Path(path).open("rb") as file:
            return read_bins(file.read(_MAX_FILE_BYTES))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}. Give {_ACCEPTED_FORMS}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


class _SpecWithLayout(str):
    """The text of the setting, with the layout that it was parsed to.

    Keeping the layout means that a bin file is read only once, so it cannot change during a run.
    """

    layout: Layout


def _attach_layout(spec: str) -> str:
    parsed = _SpecWithLayout(spec)
    parsed.layout = parse_layout(spec)
    return parsed


def _spec_as_text(value: object) -> object:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{value!r} is not a layout; give {_ACCEPTED_FORMS}")
    return os.fspath(value)


class BinsConfig(Section):
    bins: Annotated[str, BeforeValidator(_spec_as_text), AfterValidator(_attach_layout)] = (
        DEFAULT_BINS
    )
    """The bin layout, such as linear:100:0:2000 or log-linear:8:1:60000, or a bin file."""

    @property
    def layout(self) -> Layout:
        return (
            self.bins.layout if isinstance(self.bins, _SpecWithLayout) else parse_layout(self.bins)
        )
