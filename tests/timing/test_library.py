import pytest

from n2g_edge.timing.native import library


@pytest.fixture
def fresh(monkeypatch):
    """Load the hook as a new process would, with its cache in a given folder."""

    def load(folder):
        monkeypatch.setattr(library.platformdirs, "user_cache_path", lambda name: folder)
        return library.hook_library.__wrapped__()

    return load


def test_a_damaged_cache_is_rebuilt_and_then_reused(fresh, tmp_path, monkeypatch):
    folder = tmp_path / "my café"
    folder.mkdir()
    (folder / library._file_name()).write_bytes(b"\x7fELF cut short")
    assert fresh(folder).on_instruction
    monkeypatch.setattr(library, "_compile", None)
    assert fresh(folder).on_instruction
    assert len(list(folder.iterdir())) == 1


def test_a_cache_that_cannot_be_written_is_done_without(fresh, tmp_path):
    (tmp_path / "file").touch()
    assert fresh(tmp_path / "file" / "cache").on_instruction


@pytest.mark.parametrize(
    ("system", "suffix", "magic"),
    [
        ("x86_64-windows-gnu", ".dll", b"MZ"),
        ("aarch64-macos", ".dylib", b"\xcf\xfa\xed\xfe\x0c"),
        ("x86_64-macos", ".dylib", b"\xcf\xfa\xed\xfe\x07"),
    ],
)
def test_the_hook_links_for_other_systems(tmp_path, system, suffix, magic):
    built = library._compile(tmp_path, system, suffix).read_bytes()
    assert built.startswith(magic) and b"on_instruction" in built
