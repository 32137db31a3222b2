import zipfile

from n2g_edge.data.study.simulate import simulate_visit
from n2g_edge.workflow.train import train_model
from tests.data import devices
from tests.data.helpers import write_csv, write_study

TINY = {"filters": 4, "taps": 16, "hidden": 4, "layers": 1, "slices": 12}


def contents(file):
    if not zipfile.is_zipfile(file):
        return file.read_bytes()
    with zipfile.ZipFile(file) as archive:
        return b"".join(archive.read(name) for name in archive.namelist())


def test_nothing_from_a_device_file_or_its_name_reaches_a_model_build_or_report(cli, tmp_path):
    lfp, plates = devices.signal(5000), simulate_visit(duration_s=20).force.samples
    write_csv(tmp_path / "force.csv", 100, left_n=plates[:, 0], right_n=plates[:, 1])
    files = [
        devices.write_percept_stream(tmp_path / "Report_Testpatient_2031-07-19.json", lfp),
        devices.write_summit(tmp_path / "DeviceNPI123456H", devices.summit_packets(lfp)),
        devices.write_activa(tmp_path, lfp),
    ]
    study = write_study(tmp_path, [{"lfp": file.name, "force": "force.csv"} for file in files])
    train_model(study, options=TINY, steps=5)
    assert cli("compile", "--target", "cortex-m4").status == 0
    assert cli("hil", "--recording", files[0]).status == 0
    assert cli("report").status == 0
    outputs = [file for file in (tmp_path / "n2g-out").rglob("*") if file.is_file()]
    assert {".n2g", ".elf", ".json", ".html"} <= {file.suffix for file in outputs}
    for file in outputs:
        text = str(file.relative_to(tmp_path)).encode() + contents(file)
        assert [secret for secret in devices.IDENTIFIERS if secret.encode() in text] == [], file
