"""The loaders, on generated files in each set's format, and on the real ones where present."""

import hashlib
import io
import os
import tarfile
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from sktime_ctrnn import data
from sktime_ctrnn.data._public import _datasets

REAL = os.environ.get("SKTIME_CTRNN_DATA")


@pytest.fixture(autouse=True)
def no_data_folder(monkeypatch):
    monkeypatch.delenv("SKTIME_CTRNN_DATA", raising=False)


def text(array, fmt="%.7e"):
    stream = io.BytesIO()
    np.savetxt(stream, array, fmt)
    return stream.getvalue()


def mat(values):
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"d_iner": values})
    return stream.getvalue()


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.fixture(params=["folder", "zip", "zip in a zip", "tar"])
def pack(request, tmp_path):
    def pack(files):
        path = tmp_path / "set"
        if request.param == "folder":
            for name, content in files.items():
                (path / name).parent.mkdir(parents=True, exist_ok=True)
                (path / name).write_bytes(content)
        elif request.param == "tar":
            with tarfile.open(path, "w:gz") as archive:
                for name, content in files.items():
                    member = tarfile.TarInfo(name)
                    member.size = len(content)
                    archive.addfile(member, io.BytesIO(content))
        else:
            path.write_bytes(
                zipped(files if request.param == "zip" else {"inner.zip": zipped(files)})
            )
        return path

    return pack


def test_wisdm_survives_every_known_fault(pack):
    raw = (
        b"9,Walking,1000000000,1,2,3;\n"
        b"9,Walking,1050000000,4,5,6,;\n"
        b"9,Walking,1090000000,7,8,9;9,Walking,1190000000,10,11,12;\n"
        b"9,Walking,0,0,0,0.0;\n"
        b"9,Walking,1240000000,13,14,\n"
        b"9,Sitting,1290000000,15,16,17;\n"
        b"9,Sitting,1290000000,15,16,17;\n\n"
        b"9,Sitt\n"
        b"2,Jogging,500000000,18,19,20;\r\n"
    )
    with pytest.warns(data.DataWarning):
        recordings = data.load_wisdm(pack({"WISDM_ar_v1.1/WISDM_ar_v1.1_raw.txt": raw}))
    assert [r.subject for r in recordings] == [9, 2]
    assert_array_equal(recordings[0].values[2], [3, 6, 9, 12, np.nan, 17])
    assert recordings[0].labels.tolist() == ["Walking"] * 5 + ["Sitting"]
    assert recordings.dt == pytest.approx(0.05, rel=0.1)
    assert (recordings.report.skipped.total(), recordings.report.repaired.total()) == (3, 2)


def test_wisdm_reads_a_garbled_number_as_missing(tmp_path):
    (tmp_path / "w.txt").write_bytes(b"9,Walking,1000000000,1,\xff,3;\nx,Walking,5,1,2,3;\n")
    with pytest.warns(data.DataWarning, match="no user: 1.*unreadable cells, read as missing: 1"):
        (recording,) = data.load_wisdm(tmp_path / "w.txt")
    assert_array_equal(recording.values.ravel(), [1, np.nan, 3])


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_wisdm_skips_a_line_of_binary_noise_quietly(tmp_path):
    (tmp_path / "w.txt").write_bytes(b"9,Walking,1000000000,1,2,3;\n\xab\xff\n")
    with pytest.warns(data.DataWarning, match="without six fields: 1"):
        assert len(data.load_wisdm(tmp_path / "w.txt")[0]) == 1


@pytest.mark.parametrize(
    "text", ["", "9\tWalking\t50\t1\t2\t3\n", '"9","Walking","50","1","2","3"']
)
def test_wisdm_in_another_layout_is_refused_with_the_way_out(tmp_path, text):
    (tmp_path / "w.txt").write_text(text)
    with pytest.raises(ValueError, match="no record such as.*read_recordings"):
        data.load_wisdm(tmp_path / "w.txt")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_ts_files_in_any_usual_encoding(tmp_path, encoding):
    head = "@problemName w\n@timeStamps false\n@univariate false\n@classLabel true a café\n@data\n"
    (tmp_path / "w.ts").write_text(head + "1,2:3,4:a\n5,6:7,8:café\n", encoding, newline="\r\n")
    windows = data.read_windows(tmp_path / "w.ts")
    assert_array_equal(windows.X, np.arange(1, 9).reshape(2, 2, 2))
    assert windows.y.tolist() == ["a", "café"]


def test_npz_files_as_numpy_and_matlab_habits_leave_them(tmp_path):
    X, column = np.arange(12.0).reshape(2, 2, 3), np.array([[7], [8]])
    names = np.array([b"x", b"y"])
    np.savez_compressed(tmp_path / "w.npz", x=X, Y=column, user=column.T, channel_names=names)
    windows = data.read_windows(tmp_path / "w.npz")
    assert_array_equal(windows.X, X)
    assert windows.y.tolist() == windows.groups.tolist() == [7, 8]
    assert windows.channel_names == ("x", "y")


def test_npz_labels_that_are_not_utf8_stay_bytes(tmp_path):
    np.savez(tmp_path / "w.npz", X=np.zeros((2, 1, 3)), y=[b"sit", b"caf\xe9"])
    assert data.read_windows(tmp_path / "w.npz").y.tolist() == [b"sit", b"caf\xe9"]


def test_wisdm_2019(pack):
    rows = "".join(
        f"1600,{'AB'[k // 3]},{10**9 + k * 5 * 10**7},{k},0,0;\n" for k in range(6)
    ).encode()
    files = {
        "raw/watch/accel/data_1600_accel_watch.txt": rows,
        "raw/phone/gyro/data_1600_gyro_phone.txt": b"?",
    }
    recordings = data.load_wisdm_2019(pack(files))
    assert [(r.subject, r.labels[0], len(r), r.dt) for r in recordings] == [
        (1600, "A", 3, 0.05),
        (1600, "B", 3, 0.05),
    ]


def test_uci_har(pack):
    files = {
        "U/activity_labels.txt": b"1 WALKING\n2 LAYING\n",
        "U/features.txt": b"1 same\n2 same\n",
    }
    for part, labels in (("train", [1, 2]), ("test", [2])):
        files[f"U/{part}/y_{part}.txt"] = text(labels, "%d")
        files[f"U/{part}/subject_{part}.txt"] = text([len(part)] * len(labels), "%d")
        files[f"U/{part}/X_{part}.txt"] = text(np.ones((len(labels), 2)))
        for k, signal in enumerate(_datasets._UCI_SIGNALS):
            files[f"U/{part}/Inertial Signals/{signal}_{part}.txt"] = text(
                np.full((len(labels), 128), k)
            )
    windows = data.load_uci_har(pack(files))
    assert windows.X[2, :, 0].tolist() == list(range(9))
    assert windows.y.tolist() == ["WALKING", "LAYING", "LAYING"]
    assert (windows.groups.tolist(), windows.held_out.tolist()) == ([5, 5, 4], [False, False, True])
    assert windows[1:].features.shape == (2, 2)


def test_hapt_label_bounds_are_inclusive(pack):
    files = {
        "activity_labels.txt": b"1 WALKING   \n2 SITTING\n",
        "RawData/labels.txt": b"3 7 2 2 3\n3 7 1 5 5\n",
        "RawData/acc_exp03_user07.txt": text(np.ones((6, 3))),
        "RawData/gyro_exp03_user07.txt": text(np.zeros((6, 3))),
    }
    (recording,) = data.load_hapt(pack(files))
    assert (recording.subject, recording.trial, recording.dt) == (7, 3, 0.02)
    assert recording.values[:, 0].tolist() == [1, 1, 1, 0, 0, 0]
    assert recording.labels.tolist() == [np.nan, "SITTING", "SITTING", np.nan, "WALKING", np.nan]


UTD = {f"Inertial/a{a}_s2_t4_inertial.mat": mat(np.ones((a, 6))) for a in (12, 3)}


def test_utd_mhad(pack):
    windows = data.whole_recordings(data.load_utd_mhad(pack(UTD)))
    assert [x.shape for x in windows.X] == [(6, 3), (6, 12)]
    assert (windows.y.tolist(), windows.groups.tolist(), windows.trial.tolist()) == (
        [3, 12],
        [2, 2],
        [4, 4],
    )


def test_myo(pack):
    samples = np.arange(-16, 16, dtype="<i2").tobytes()
    files = {
        f"M/{part}/Male1/training0/classe_12.dat": samples
        for part in ("EvaluationDataset", "PreTrainingDataset")
    }
    (recording,) = data.load_myo(pack(files))
    assert (recording.subject, recording.trial, recording.labels[0]) == (
        "Male1",
        "training0",
        "hand close",
    )
    assert recording.values[1].tolist() == [-15, -7, 1, 9]


def test_archives_write_nothing_and_faults_are_named(tmp_path):
    path = tmp_path / "deep" / "set.zip"
    path.parent.mkdir()
    path.write_bytes(zipped({f"../{name}": content for name, content in UTD.items()}))
    assert len(data.load_utd_mhad(path)) == 2
    assert list(tmp_path.rglob("*")) == [path.parent, path]
    with pytest.raises(FileNotFoundError, match="does not hold the files of HAPT"):
        data.load_hapt(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="truncated"):
        data.load_utd_mhad(path)


@pytest.mark.slow
def test_downloads_are_checked_and_cached(tmp_path, monkeypatch):
    content = zipped(UTD)
    (tmp_path / "Inertial.zip").write_bytes(content)
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        local = _datasets.UTD_MHAD._replace(
            url=f"http://127.0.0.1:{server.server_port}/Inertial.zip"
        )
        monkeypatch.setattr(_datasets, "UTD_MHAD", local)
        with pytest.raises(OSError, match="checksum.*by hand"):
            data.load_utd_mhad()
        monkeypatch.setattr(
            _datasets, "UTD_MHAD", local._replace(sha256=hashlib.sha256(content).hexdigest())
        )
        assert len(data.load_utd_mhad()) == 2
        server.shutdown()
    assert len(data.load_utd_mhad()) == 2


@pytest.mark.slow
@pytest.mark.skipif(REAL is None, reason="SKTIME_CTRNN_DATA names no folder of the public sets")
def test_the_real_files_counts():
    hapt = data.load_hapt(REAL)
    assert (sum(map(len, hapt)), sum(r.labels.notna().sum() for r in hapt)) == (1_122_772, 815_614)
    assert np.bincount(data.load_uci_har(REAL).held_out).tolist() == [7352, 2947]
    lengths = list(map(len, data.load_utd_mhad(REAL)))
    assert (len(lengths), min(lengths), max(lengths)) == (861, 107, 326)
    assert len(data.load_myo(REAL)) == 18 * 3 * 28
    watch = data.load_wisdm_2019(REAL)
    if len({r.subject for r in watch}) == 46:  # the subset that the benchmarks use
        assert sum(map(len, watch)) == 3_021_961
