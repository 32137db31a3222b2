"""NumPy .npy and .npz files. Pickled objects are never loaded, since they can run code."""

from pathlib import Path
from typing import Any

import numpy as np

from n2g_edge.data.io.formats.array_tree import source_of
from n2g_edge.data.io.source import Request, Source, library_reading
from n2g_edge.errors import InputError
from n2g_edge.progress import notice

MAX_UNPACKED_BYTES = 4 << 30


def accepts(path: Path) -> bool:
    return path.suffix.lower() in (".npy", ".npz") and path.is_file()


def open_source(path: Path, request: Request) -> Source:
    return source_of(path, "NumPy", variables(path), request)


def variables(path: Path) -> dict[str, Any]:
    with library_reading(path, "NumPy arrays of numbers"):
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"ch": loaded}
        with loaded:
            if sum(part.file_size for part in loaded.zip.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{path}: unpacks to over the limit of 4 GiB. Save a shorter recording.")
            arrays = {}
            for name in loaded.files:
                try:
                    arrays[name] = loaded[name]
                except ValueError as error:
                    notice(f"{path}: leaving out '{name}': {error}.")
            return arrays
