import json
import random

import pytest

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.documents.read import dump_document, parse_value, read_document


def test_yaml_values(saved):
    text = "a: 1e-6\nb: 1e3\nc: 2022-03-26\nd: 18:00\ne: 100_000\nf: no\ng: True\nh: '1'\ni: -.inf\n3: ~\n"
    assert list(read_document(saved(text)).data.items()) == [
        *zip(
            "abcdefghi",
            [1e-6, 1000.0, "2022-03-26", "18:00", 100000, "no", True, "1", -float("inf")],
            strict=True,
        ),
        (3, None),
    ]


def test_merges_and_aliases_are_copies(saved):
    data = read_document(saved("a: &a {x: [1], y: 2}\nb: {<<: *a, y: 3}\n")).data
    data["a"]["x"].append(0)
    assert data["b"] == {"x": [1], "y": 3}


def test_the_first_of_several_merged_mappings_wins(saved):
    assert read_document(saved("<<: [{x: 1}, {x: 2, y: 2}]\n")).data == {"x": 1, "y": 2}


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.yaml", "# note\na:\n  b:\n  - 1\n  - c: 2\n"), ("a.json", '{\n\t"a":\n{"b": [\n1,\n{"c": 2}]}}')],
)
def test_lines(saved, name, text):
    document = read_document(saved(text, name))
    assert document.data == {"a": {"b": [1, {"c": 2}]}}
    paths = [("a",), ("a", "x"), ("a", "b", 0), ("a", "b", 1, "c"), ("x",)]
    assert [document.line(keys) for keys in paths] == [2, 2, 4, 5, None]


def test_long_lists_of_numbers_keep_values_and_lines(saved):
    pairs = [[i, -i / 2] for i in range(20)]
    block, flow = "".join(f"  - {pair}\n" for pair in pairs), "".join(f"  {pair},\n" for pair in pairs)
    document = read_document(saved(f"a:\n{block}b: [\n{flow}  ]\nc: {pairs}\n"))
    assert document.data == dict.fromkeys("abc", pairs)
    assert [document.line((key, 19, 1)) for key in "abc"] == [21, 42, 44]


def test_lists_of_numbers_inside_text_stay_text(saved):
    numbers, lines = str(list(range(20))), "- 1\n" * 10
    data = read_document(saved(f"a: '{numbers}'\nb: |\n" + "  - 1\n" * 10)).data
    assert data == {"a": numbers, "b": lines}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", "a: 1\nb: 2\na: 3\n", "line 3.*'a' is repeated"),
        ("a.json", '{"a": 1,\n"a": 2}', "line 2.*'a' is repeated"),
        ("a.json", '{"a": 1,\n}', "line [12].*not valid JSON"),
        ("a.yaml", "a:\n\tb: 1\n", "line 2.*tab"),
        ("a.yaml", "a: [1, 2\nb: 3\n", "starts on line 1"),
        ("a.yaml", 'a: "C:\\data\\x.csv"\n', "Windows path"),
        ("a.yaml", "a: “x”\n", "typographic"),
        ("a.yaml", "a: !!python/name:os.getcwd\n", "line 1.*tag"),
        ("a.yaml", "a: 1\n---\nb: 2\n", "line 2.*second document"),
        ("a.yaml", "a: &a [*a]\n", "refers to itself"),
        ("a.yaml", "a: " + "[" * 60 + "]" * 60, "nested deeper"),
        ("a.json", "[" * 60 + "]" * 60, "nested deeper"),
        ("a.json", "[" * 99_999, "nested deeper"),
        ("a.yaml", "0: &0 [1]\n" + "".join(f"{i + 1}: &{i + 1} [*{i}, *{i}]\n" for i in range(30)), "expand"),
        ("a.yaml", "# nothing\n", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(saved, name, text, message):
    with pytest.raises(InputError, match=message):
        read_document(saved(text, name))


def test_values_on_the_command_line():
    meanings = {"1e-8": 1e-8, "<=": "<=", "[1, b]": [1, "b"], "{a: 1}": {"a": 1}, "null": None, "'7'": "7"}
    assert {text: parse_value(text) for text in meanings} == meanings
    with pytest.raises(InputError, match="not valid YAML"):
        parse_value("[1, 2")


def test_dumped_documents_read_back(saved):
    rng = random.Random(0)
    scalars = [
        None,
        True,
        0,
        -3,
        1e-7,
        1e22,
        2.0,
        float("inf"),
        "",
        "1e3",
        "null",
        "a: b",
        "<<",
        'é\n\x1b😀\\"',
        "a/b.m",
    ]

    def value(depth):
        size = range(rng.randrange(4))
        kind = rng.randrange(3) if depth else 0
        if kind == 1:
            return [value(depth - 1) for _ in size]
        return {rng.choice(scalars): value(depth - 1) for _ in size} if kind else rng.choice(scalars)

    for _ in range(60):
        data = {"top": value(4)}
        assert json.dumps(read_document(saved(dump_document(data))).data) == json.dumps(data)


def test_dumped_numbers_are_in_flow_style():
    assert (
        dump_document({"P": [[1, 0], [0, 2.5]], "q": (1, 2)}) == "P:\n  - [1, 0]\n  - [0, 2.5]\nq: [1, 2]\n"
    )


@pytest.mark.parametrize(("words", "code_page"), [("Настройки", "cp1251"), ("設定ファイル", "cp932")])
def test_only_comments_may_be_in_any_code_page(saved, words, code_page):
    assert read_document(saved(f"# {words}\na: 1  # {words}\n".encode(code_page))).data == {"a": 1}
    with pytest.raises(InputError, match="code page"):
        read_document(saved(f'a: "x # {words}"\n'.encode(code_page)))
