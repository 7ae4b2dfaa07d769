"""Sequences in every kind of file, and how they are split."""

import re

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from labrc.errors import InputError
from labrc.formats.labelled import Example, Examples
from labrc.progress import Progress
from labrc.settings.experiment import load_experiment
from labrc.settings.task import Task
from labrc.tasks.sequences import labelled_and_split, read_sequences
from tests.sequences import made

ITEMS = made.examples((4, 5, 6), ("07", "=x", "é b"))
PLAIN = made.examples((4, 5, 6))


def read(file, progress=None, **keys):
    settings = {f"task.{key}": value for key, value in keys.items()}
    task = load_experiment({"task": {"name": "sequences", "file": file}}, settings).task
    return read_sequences(task, 1, progress or Progress())


def assert_holds(found, items):
    steps, sequences = found
    np.testing.assert_array_equal(steps, np.vstack([frames for frames, _ in items]))
    assert sequences.lengths.tolist() == [len(frames) for frames, _ in items]
    assert sequences.label_texts(sequences.labels) == [label for _, label in items]


def as_npz(path, items):
    np.savez(path.with_suffix(".npz"), X=made.padded(items), y=made.labels_of(items))
    return path.with_suffix(".npz")


def as_hdf5_with_lengths(path, items):
    with h5py.File(path, "w") as file:
        file["data"], file["lengths"] = made.padded(items, 0.0), [len(one) for one, _ in items]
        file["labels"] = [label for _, label in items]
    return path


def as_mat(path, items):
    savemat(path.with_suffix(".mat"), {"X": made.padded(items), "labels": made.labels_of(items)})
    return path.with_suffix(".mat")


def as_mat_with_cells(path, items):
    labels = made.labels_of(items).astype(object)
    savemat(path.with_suffix(".mat"), {"X": made.padded(items), "labels": labels})
    return path.with_suffix(".mat")


def as_workbook(path, items):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Trial", "Class", "a", "b"])
    for number, (frames, label) in enumerate(items):
        for step in frames.tolist():
            book.active.append([number, label, *step])
            book.active.cell(book.active.max_row, 2).data_type = "s"
    book.save(path.with_suffix(".xlsx"))
    return path.with_suffix(".xlsx")


@pytest.mark.parametrize(
    "write",
    [
        made.write_long,
        made.write_folder,
        as_npz,
        as_hdf5_with_lengths,
        as_mat,
        as_mat_with_cells,
        as_workbook,
    ],
)
def test_every_kind_of_file_gives_the_same_steps_and_labels_as_text(tmp_path, write):
    assert_holds(read(write(tmp_path / "data", ITEMS)), ITEMS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_ts_file_as_windows_saves_it(tmp_path, encoding):
    path = made.write_ts(tmp_path / "a.ts", PLAIN)
    path.write_text(path.read_text().replace("@data", "\n@DATA") + "\n", encoding, newline="\r\n")
    assert_holds(read(path), PLAIN)
    assert_holds(read(path, input=[1]), [(frames[:, 1:], label) for frames, label in PLAIN])


def test_a_bare_array_takes_its_labels_from_another_file(tmp_path):
    np.save("X.npy", made.padded(PLAIN))
    made.write_rows(tmp_path / "y.csv", [["label"], *([label] for _, label in PLAIN)])
    np.save("hot.npy", made.labels_of(PLAIN)[:, None] == np.array(list("abc")))
    assert_holds(read("X.npy", label_file="y.csv"), PLAIN)
    numbered = [(frames, str("abc".index(label))) for frames, label in PLAIN]
    assert_holds(read("X.npy", label_file="hot.npy"), numbered)


@pytest.mark.parametrize(
    ("heading", "line"),
    [
        ("", "{1}"),
        ("y", '"{1}",\n'),
        ("Monday\n\nid;Class;note", "{0};{1};ok"),
        (",label", "{0},{1}"),
    ],
)
def test_a_file_of_labels_as_people_save_it(tmp_path, heading, line):
    items = made.examples((4, 5, 6), ("target", "other", "cafe\u0301"))
    np.save("X.npy", made.padded(items))
    lines = [line.format(*pair) for pair in enumerate(made.labels_of(items))]
    (tmp_path / "y.csv").write_text("\n".join([heading, *lines]), "utf-8", newline="\r\n")
    for found in (read("X.npy", label_file="y.csv"), read(made.write_ts(tmp_path / "a.ts", items))):
        assert_holds(found, [(one, label.replace("e\u0301", "é")) for one, label in items])


def test_one_file_may_hold_both_parts():
    test = made.examples((1, 1, 1), seed=5)
    arrays = {"X_train": made.padded(PLAIN), "y_train": made.labels_of(PLAIN)}
    np.savez("both.npz", **arrays, X_test=made.padded(test), y_test=made.labels_of(test))
    for found in (read("both.npz", test_file="both.npz"), read("both.npz")):
        assert_holds(found, PLAIN + test)
        assert found[1].testing.tolist() == [15, 16, 17]


def test_a_long_table_with_decimal_commas_interleaved_rows_and_a_time(tmp_path, warnings):
    lines = [
        ";".join([str(step), str(number), label, *map(str, frames[step])]).replace(".", ",")
        for step in range(9)
        for number, (frames, label) in enumerate(PLAIN)
        if step < len(frames)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["Time (s);Wort;Klasse;u;v", *lines]))
    assert_holds(read("a.csv", warnings.progress, sequence="Wort", target="Klasse"), PLAIN)
    assert "'Time (s)' is taken for a time" in warnings[0]


def test_a_folder_as_a_mac_and_a_careless_hand_leave_it(tmp_path):
    top = made.write_folder(tmp_path / "data", PLAIN)
    for name in (".DS_Store", "a/._0.csv", "README.txt", "b/Thumbs.db"):
        (top / name).write_bytes(b"\0\5\26\7")
    made.write_rows(top / "a" / "1.csv", [["c1", "c0"], *PLAIN[1][0][:, ::-1].tolist()])
    assert_holds(read(top), PLAIN)


def test_tables_whose_columns_have_other_names_are_not_mixed_in_silence(tmp_path, warnings):
    top = made.write_folder(tmp_path / "data", PLAIN)
    made.write_rows(top / "a" / "1.csv", [["c0", "heat"], *PLAIN[1][0].tolist()])
    read(top, warnings.progress)
    assert re.search(r"1\.csv has the columns c0, heat.*0\.csv has c0, c1", warnings[0])


def test_a_column_of_text_is_left_out_but_a_spoilt_number_is_refused(tmp_path, warnings):
    path = made.write_long(tmp_path / "a.csv", PLAIN)
    header, *lines = path.read_text().splitlines()
    path.write_text("\n".join([f"{header},speaker", *(f"{line},Ann" for line in lines)]))
    assert_holds(read(path, warnings.progress), PLAIN)
    assert warnings == ["The column 'speaker' holds text, and is not played."]
    path.write_text("\n".join([header, "s0,a,oops,1", *lines]))
    with pytest.raises(InputError, match="line 2, column 'c0': 'oops' is not a number"):
        read(path)


def test_whole_numbers_are_classes_in_their_order_and_fractions_are_values(tmp_path):
    whole = made.examples((4, 4, 4), ("10", "-1", "2"))
    assert read(made.write_long(tmp_path / "a.csv", whole))[1].classes == ("-1", "2", "10")
    assert read("a.csv", labels="numbers")[1].labels[::4].tolist() == [10, -1, 2]
    values = [(frames, number / 2) for number, (frames, _) in enumerate(PLAIN)]
    for path in (
        made.write_long(tmp_path / "b.csv", values),
        made.write_ts(tmp_path / "b.ts", values, "targetLabel"),
    ):
        assert read(path)[1].labels.tolist() == [value for _, value in values]


@given(st.lists(st.integers(2, 40), min_size=3, max_size=6), st.integers(0, 9))
def test_a_split_keeps_every_class_s_share(counts, seed):
    names = [str(name) for name, count in enumerate(counts) for _ in range(count)]
    items = [Example(np.zeros((1, 1)), name, "", "") for name in names]
    chosen, sequences = labelled_and_split(Examples(items), Task(name="sequences"), seed)
    assert len(chosen) == len(items)
    trained = np.bincount(sequences.labels[sequences.training].astype(int), minlength=len(counts))
    assert trained.min() >= 1
    assert np.abs(trained - np.array(counts) * trained.sum() / len(items)).max() < 1
    assert len(sequences.testing) == round(0.3 * len(items))


def test_fewer_sequences_may_be_asked_for(tmp_path):
    path = made.write_long(tmp_path / "a.csv", made.examples((10, 20, 30)))
    sequences = read(path, train=12, test=6)[1]
    assert np.bincount(sequences.labels[sequences.training].astype(int)).tolist() == [2, 4, 6]
    assert np.bincount(sequences.labels[sequences.testing].astype(int)).tolist() == [1, 2, 3]
    with pytest.raises(InputError, match=r"99 sequence.*there are 60 for that in .*a\.csv"):
        read(path, train=99)


def test_test_sequences_that_were_trained_on_are_pointed_out(tmp_path, warnings):
    train, test = (
        made.write_ts(tmp_path / "a.ts", PLAIN),
        made.write_ts(tmp_path / "b.ts", PLAIN[3:5]),
    )
    read(train, warnings.progress, test_file=test)
    assert re.search(r"2 test sequence.*b\.ts, line 5 equals .*a\.ts, line 8", warnings[0])


STEP = np.ones((3, 2))


@pytest.mark.parametrize(
    ("training", "testing", "words"),
    [
        ([(np.ones((3, 3)), "a")], [], r"train\.ts, line 20 has 3 channel.*line 5 has 2"),
        ([], [(np.ones((3, 1)), "a")], r"test\.ts, line 5 has 1 channel.*train\.ts, line 5 has 2"),
        ([(STEP, "d")], [], r"class 'd' has only one example: .*train\.ts, line 20"),
        ([], [(STEP, "z")], r"class 'z' is only in the test set: .*test\.ts, line 5"),
        ([(STEP * np.nan, "a")], [], r"train\.ts, line 20 is empty"),
        ([(STEP * [[1], [np.nan], [1]], "a")], [], r"line 20 has a missing .* step 1 of channel 0"),
    ],
)
def test_bad_sequences_are_named_with_their_file(tmp_path, training, testing, words):
    keys = {"test_file": made.write_ts(tmp_path / "test.ts", testing)} if testing else {}
    with pytest.raises(InputError, match=words):
        read(made.write_ts(tmp_path / "train.ts", PLAIN + training), **keys)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.ts", "", "no @data line"),
        ("a.ts", "@classLabel true a b\n@data\n", "holds no sequence"),
        ("a.ts", "@classLabel true a b\n@data\n1,2:3,", "line 3 ends in '3,', which @classLabel"),
        ("a.ts", "@classLabel true a b\n@data\n1,2:3:a", "line 3 has channels of 1 to 2 values"),
        ("a.ts", "@classLabel true a b\n@data\n1,x:a", "line 3: 'x' is not a number"),
        ("a.ts", "@classLabel false\n@data\n1,2", "line 3 has no label"),
        ("a.ts", "@timeStamps true\n@data\n(1,2):a", "has time stamps"),
        ("a.csv", "u,v,label\n1,2,a\n3,4,b\n", "no column that tells its sequences apart"),
        ("a.csv", "id,label,u\n1,a,2\n1,b,4\n", "line 3: sequence '1' has the label 'b' here"),
        ("a.csv", "id,label,u\n1,a,2\n,a,4\n", "line 3 does not say which sequence"),
        ("a.csv", "id,label,t,u\n1,a,1,2\n1,a,0,4\n", "line 3: the time of .* runs backwards"),
        ("a.mp3", "ID3", "audio, of which labrc reads only WAV"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{re.escape(name)}.*{words}"):
        read(name)


def test_bad_folders_and_arrays_are_named(tmp_path):
    made.write_folder(tmp_path / "data" / "train", PLAIN)
    (tmp_path / "data" / "train" / "d").mkdir()
    np.savez("turned.npz", X=made.padded(PLAIN).transpose(1, 0, 2), y=made.labels_of(PLAIN))
    for file, words in {
        "data": "holds train, which look like parts",
        "data/train": "d is a class with no file",
        "turned.npz": r"'y' has 15 labels, but 'X' has shape \(8, 15, 2\)",
        "absent": "absent",
    }.items():
        with pytest.raises(InputError, match=words):
            read(file)


def test_the_japanese_vowels_as_their_archive_describes_them(samples):
    folder = samples / "sequences"
    steps, sequences = read(
        folder / "JapaneseVowels_TRAIN.ts", test_file=folder / "JapaneseVowels_TEST.ts"
    )
    assert (len(sequences.training), len(sequences.testing)) == (270, 370)
    assert (sequences.lengths.min(), sequences.lengths.max(), steps.shape[1]) == (7, 29, 12)
    assert sequences.classes == tuple("123456789")
    assert steps[0, :2].tolist() == [1.860936, -0.207383]
