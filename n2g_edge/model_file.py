"""A model and its `.n2g` file: a zip of one JSON document and raw arrays, with no pickle."""

import dataclasses
import json
import os
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict, PositiveFloat, PositiveInt, TypeAdapter, ValidationError

from n2g_edge.data.signal.tones import Cancellation, Tones
from n2g_edge.data.study.stretch import Stretch
from n2g_edge.errors import InputError
from n2g_edge.files import atomic_path, refuse_onnx
from n2g_edge.graph.graph import Graph
from n2g_edge.graph.operator import GraphError, require
from n2g_edge.graph.serialize import graph_from_tree, graph_to_tree

FORMAT_VERSION = 6
_READABLE_FORMATS = range(1, FORMAT_VERSION + 1)
MAX_MODEL_BYTES = 256 << 20
PRIOR = "prior"  # the `kind` of a file that `pretrain` writes
_DOCUMENT = "model.json"
_ARRAY_TYPES = ("bool", "uint8", "int8", "int16", "int32", "int64", "float32", "float64")
_DAMAGED_ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ArithmeticError)
_MALFORMED_DOCUMENT_ERRORS = (LookupError, TypeError, ValueError, AttributeError)
_STRICT = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False, extra="forbid")


@dataclass(frozen=True, eq=False, kw_only=True)
class Baseline:
    """Statistics of the training signal, against which `calibrate_model` measures drift.

    They are measured over blocks of 2 s. Powers are log2, and labels are on the model's scale of 0 to 1.

    Attributes:
        spectrum: leads x frequency bins of mean power.
        bands: leads x bands of mean power, with narrow spectral lines removed.
        slopes: leads x bands of the change in power for a unit change in the label.
        covariance: of a block's band powers in 8-100 Hz, over all leads, after regressing out the label.
        line_shares: leads x frequency bins; the most power that any visit held in spectral lines, as a share
            of the rest of the lead's 8-100 Hz power.
        kurtosis: each lead's largest in any visit.
        blocks: how many labelled blocks were measured.
        rest_label: the 5th percentile of the blocks' labels.
        mean_label: the mean of each visit's mean label.
        peak_label: the 95th percentile of the blocks' labels.
        label_variance: the variance of the blocks' labels within visits.
    """

    __pydantic_config__ = _STRICT

    spectrum: np.ndarray
    bands: np.ndarray
    slopes: np.ndarray
    covariance: np.ndarray
    line_shares: np.ndarray
    kurtosis: np.ndarray
    blocks: PositiveInt
    rest_label: float
    mean_label: float
    peak_label: float
    label_variance: float


@dataclass(frozen=True, eq=False)
class Calibration:
    """The drift that `calibrate_model` corrected, and what it replaced, so that it can be undone.

    Attributes:
        drift: leads x frequency bins of log2 power: the new day's minus the baseline's.
        weights: the arrays that it changed, by name, as they were before.
        added: the names of the arrays that it added.
        graph: the integer graph as it was before, or None for a float model.
    """

    __pydantic_config__ = _STRICT

    drift: np.ndarray
    weights: dict[str, np.ndarray]
    added: list[str]
    graph: Graph | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Pretrained:
    """A network that was trained on other participants, in a form that suits any sample rate.

    Attributes:
        config: its sizes.
        layers: the weights of its layers after the filter bank, by name.
        filters: leads x filters x taps of the filter bank.
        gains: leads x filters; the standard deviation of each filter's output.
        filter_rate_hz: the sample rate at which the filters run, in hertz.
        band_hz: the centre of each band of `bands`, in hertz.
        bands: the log2 power in each band of the signal that it was trained on.
    """

    __pydantic_config__ = _STRICT

    config: dict[str, Any]
    layers: dict[str, np.ndarray]
    filters: np.ndarray
    gains: np.ndarray
    filter_rate_hz: PositiveFloat
    band_hz: np.ndarray
    bands: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A trained decoder: its float weights and, once compressed, its integer graph.

    Attributes:
        kind: the decoder's name, such as "n2gnet", "student" or "imported".
        config: the decoder's settings, such as its sizes.
        weights: its float arrays, by name.
        sample_rate_hz: the rate of the signal that it reads, in hertz.
        channels: the names of the leads that it reads, in order.
        step_frames: the frames that it reads for each output. A frame is one sample of every lead.
        warmup_steps: the outputs, after a start or a gap, that come before the first valid one.
        study_name: the name of the study that it was last trained or compressed on.
        study_path: that study's file, or None if the model does not keep it.
        simulated: whether its data were simulated, or None if the study does not say.
        label_scale: the span of the label, in its raw units. A raw label is output * label_scale +
            label_offset.
        label_offset: the raw label at an output of 0. None in files of format 1.
        fitted_on: the stretches of signal that it has learned from or been chosen on. None in files of format
            1.
        tones: the stimulation and mains frequencies that it rejects.
        cancellation: the settings of the canceller that removes those tones. None if there is nothing to
            cancel, and in files before format 5.
        recipe: the name of the recipe that compressed it, or None for a float model.
        graph: its integer graph, or None for a float model.
        provenance: how it was made: the seed, options, hashes of the data, and versions of packages.
        baseline: statistics of its training signal. None if that was too short, and in files before format 5.
        calibration: its calibration to a later day, or None.
        pretrained: a prior's networks, by kind. A model that started from a prior keeps the student, to
            distil into.
    """

    __pydantic_config__ = _STRICT

    kind: str
    config: dict[str, Any]
    weights: dict[str, np.ndarray] = field(repr=False)
    sample_rate_hz: PositiveFloat
    channels: tuple[str, ...]
    step_frames: PositiveInt
    warmup_steps: int
    study_name: str
    study_path: Path | None = None
    simulated: bool | None = None
    label_scale: PositiveFloat = 1.0
    label_offset: float | None = None
    fitted_on: tuple[Stretch, ...] | None = None
    tones: Tones = field(default_factory=Tones)
    cancellation: Cancellation | None = field(default=None, repr=False)
    recipe: str | None = None
    graph: Graph | None = field(default=None, repr=False)
    provenance: dict[str, Any] = field(default_factory=dict)
    baseline: Baseline | None = field(default=None, repr=False)
    calibration: Calibration | None = field(default=None, repr=False)
    pretrained: dict[str, Pretrained] = field(default_factory=dict, repr=False)

    @property
    def own_tones(self) -> Tones:
        """The tones that the decoder rejects by its own notches or nulls, as models did up to format 4."""
        return self.tones if self.cancellation is None else Tones()

    @property
    def title(self) -> str:
        """The kind and the recipe, such as "n2gnet int8" or "n2gnet float"."""
        return f"{self.kind} {self.recipe or 'float'}"


def save_model(model: Model, path: str | Path) -> Path:
    """Write a model atomically. The same model at the same place gives the same bytes."""
    path = Path(path)
    arrays: list[bytes] = []

    def store(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.name not in _ARRAY_TYPES:
            raise TypeError(f"a model cannot hold {value!r}")
        arrays.append(value.astype(value.dtype.newbyteorder("<")).tobytes())
        return {"$array": len(arrays) - 1, "dtype": value.dtype.name, "shape": value.shape}

    fields = {entry.name: getattr(model, entry.name) for entry in dataclasses.fields(model)}
    fields["graph"] = model.graph and graph_to_tree(model.graph)
    fields["study_path"] = _study_paths_to_store(model.study_path, path)
    fields["fitted_on"] = model.fitted_on and list(map(dataclasses.asdict, model.fitted_on))
    fields["tones"] = dataclasses.asdict(model.tones)
    fields["cancellation"] = model.cancellation and dataclasses.asdict(model.cancellation)
    fields["baseline"] = model.baseline and vars(model.baseline)
    fields["pretrained"] = {kind: vars(network) for kind, network in model.pretrained.items()}
    if calibration := model.calibration:
        fields["calibration"] = vars(calibration) | {
            "graph": calibration.graph and graph_to_tree(calibration.graph)
        }
    document = json.dumps({"format": FORMAT_VERSION, **fields}, default=store, indent=1)
    members = {_DOCUMENT: document.encode(), **{f"arrays/{n}": data for n, data in enumerate(arrays)}}
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return path


def load_model(path: str | Path) -> Model:
    """Read a model file.

    Args:
        path: a `.n2g` file.

    Returns:
        The model, float or compressed.

    Raises:
        InputError: the file is missing, truncated, corrupt, a prior, or from a newer release.
    """
    model = _load(Path(path))
    if model.kind == PRIOR:
        raise InputError(f"{path}: this is a prior, not a model. Run 'n2g-edge train STUDY --from' with it.")
    return model


def load_prior(path: str | Path) -> Model:
    """Read a file that `pretrain` wrote."""
    prior = _load(Path(path)) if Path(path).is_file() else None
    if prior is None or prior.kind != PRIOR:
        cause = "no such file" if prior is None else "this is a model, not a prior"
        raise InputError(f"{path}: {cause}. Give a file that 'n2g-edge pretrain' wrote.")
    return prior


def _load(path: Path) -> Model:
    refuse_onnx(path)
    if not path.is_file():
        raise InputError(f"{path}: no such model file. Give a .n2g file that 'n2g-edge train' wrote.")
    try:
        fields = _read_document(path)
        version = fields.pop("format")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path}: model format {version} is newer than this release, which reads format "
                f"{FORMAT_VERSION}. Upgrade n2g-edge."
            )
        require(version in _READABLE_FORMATS, f"there is no format {version}")
        graph = fields.pop("graph")
        fields["study_path"] = _find_study(fields["study_path"], path)
        earlier_graph = (fields.get("calibration") or {}).pop("graph", None)
        model = TypeAdapter(Model).validate_python(fields)
        if model.calibration and earlier_graph:
            calibration = dataclasses.replace(model.calibration, graph=graph_from_tree(earlier_graph))
            model = dataclasses.replace(model, calibration=calibration)
        return model if graph is None else _attach_graph(model, graph_from_tree(graph))
    except ValidationError as error:
        cause = f"bad field {error.errors()[0]['loc']}"
    except (GraphError, *_DAMAGED_ARCHIVE_ERRORS, *_MALFORMED_DOCUMENT_ERRORS) as error:
        cause = str(error) or type(error).__name__
    raise InputError(
        f"{path}: not a whole n2g-edge model; it is truncated, corrupt or another kind of file ({cause}). "
        "Copy it again, or train it again."
    )


def _attach_graph(model: Model, graph: Graph) -> Model:
    signal = (model.sample_rate_hz, model.step_frames, len(model.channels))
    require(signal == (graph.sample_rate_hz, graph.step_frames, graph.channels), "its two halves disagree")
    return dataclasses.replace(model, graph=graph)


def _read_document(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        remaining = MAX_MODEL_BYTES

        def read(name: str) -> bytes:
            nonlocal remaining
            member = archive.getinfo(name)
            remaining -= member.file_size
            require(remaining >= 0, f"it unpacks past the limit of {MAX_MODEL_BYTES >> 20} MiB")
            require(member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), "unknown packing")
            with archive.open(member) as stream:
                return stream.read(member.file_size + 1)

        def restore(entry: dict[str, Any]) -> Any:
            if "$array" not in entry:
                return entry
            require(entry["dtype"] in _ARRAY_TYPES, "unknown array type")
            stored = np.frombuffer(
                read(f"arrays/{entry['$array']}"), np.dtype(entry["dtype"]).newbyteorder("<")
            )
            return stored.reshape(entry["shape"]).astype(entry["dtype"])

        text = read(_DOCUMENT)
        document = json.loads(text)
        # A newer format may store its arrays in another way, and must be reported as newer, not as corrupt.
        return json.loads(text, object_hook=restore) if document["format"] in _READABLE_FORMATS else document


def _study_paths_to_store(study: Path | None, model: Path) -> list[str]:
    """Return the study's relative path, for a project that is moved whole, and then its absolute path."""
    if study is None:
        return []
    study = study.resolve()
    if study.drive != model.resolve().drive:
        return [study.as_posix()]
    return [Path(os.path.relpath(study, model.resolve().parent)).as_posix(), study.as_posix()]


def _find_study(places: list[str], model: Path) -> Path | None:
    """Return the first stored path that exists, or else the last."""
    paths = [(model.resolve().parent / place).resolve() for place in places]
    return next((path for path in paths if path.is_file()), paths[-1] if paths else None)
