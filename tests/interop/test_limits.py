"""Each stated limit of a file, at its edge and just past it, with a cap on memory and on CPU time."""

import resource
import subprocess

import pytest
from rig import TAGWAY

MB = 1 << 20
LINE = "line.l = { protocol = 'modbus-tcp', port = 'tcp://127.0.0.1:1' }\n"
CAN = "line.c = { protocol = 'can', port = 'virtual:c' }\ndevice.d = { line = 'c', dbc = 'd.dbc' }\n"
TAG = "memory.m.t = { type = 'f64' }\n"


def each(count, text):
    return "".join(text.replace("§", str(n)) for n in range(count))


def padded(text, size, comment):
    line = comment + "x" * 200 + "\n"
    text += line * ((size - len(text)) // len(line))
    return text + "\n" * (size - len(text))


def plant(text):
    return {"plant.toml": text}


def program(name, text):
    return plant(f"controller.k.programs = ['{name}']") | {name: text}


def listed(devices, tags):
    device = "device.d§ = { line = 'l', address = 1, tags_file = 'tags.csv' }\n"
    return plant(LINE + each(devices, device)) | {"tags.csv": tags}


def dbc(size):
    return plant(CAN) | {"d.dbc": padded('BO_ 1 M: 8 X\n SG_ s : 0|8@1+ (1,0) [0|0] "" X\n', size, "// ")}


def signals(count):
    pages = each(count - 1, ' SG_ s§ m§ : 16|8@1+ (1,0) [0|0] "" X\n')
    return plant(CAN) | {"d.dbc": 'BO_ 1 M: 8 X\n SG_ page M : 0|16@1+ (1,0) [0|0] "" X\n' + pages}


def calls(depth):
    functions = "".join(f"FUNCTION f{n} : INT f{n} := f{n + 1}(); END_FUNCTION\n" for n in range(1, depth))
    last = f"FUNCTION f{depth} : INT f{depth} := 1; END_FUNCTION\n"
    return program("k.st", functions + last + "VAR x : INT; END_VAR x := f1();")


def operators(count):
    chain = "".join(f"A{n}\n after 1s -> A{n + 1}\n" for n in range(1, count - 1))
    return program("k.lcp", f"input x\nA0\n when x -> A1\n{chain}A{count - 1}\n end\n")


def statement(text):
    return program("k.st", f"VAR x : INT; END_VAR {text}")


def nodes(count):
    return plant(
        "memory.m = { node = 'n0', t = { type = 'f64' } }\n"
        + "".join(f"node.n{n}.grpc = '127.0.0.1:{20000 + n}'\n" for n in range(count))
    )


def tokens(count):
    return plant(
        TAG + "".join(f"token.t{n} = {{ hash = 'sha256:{n:064x}', role = 'read' }}\n" for n in range(count))
    )


def lines(count):
    return plant(each(count, "line.l§ = { protocol = 'modbus-tcp', port = 'tcp://host§:502' }\n"))


def devices(count):
    return plant(LINE + each(count, "device.d§ = { line = 'l', address = 1, tags.t.at = 'ir:§' }\n"))


def links(count):
    return plant(
        TAG
        + each(count, "memory.m.t§ = { type = 'f64' }\n")
        + each(count, "[[link]]\nfrom = 'm.t'\nto = 'm.t§'\n")
    )


def memory(keys):
    return plant(f"memory.m.t = {{ {keys} }}")


# The files for a given size, the limit, and what the refusal must say.
EXACT = {
    "plant file": (lambda n: plant(padded(TAG, n, "#")), 16 * MB, "16 MB"),
    "program file": (
        lambda n: program("k.st", padded("VAR x : INT; END_VAR x := 1;\n", n, "//")),
        4 * MB,
        "4 MB",
    ),
    "DBC file": (dbc, 32 * MB, "32 MB"),
    "lines": (lines, 10_000, "10000"),
    "devices": (devices, 1000, "1000"),
    "links": (links, 10_000, "10000"),
    "nodes": (nodes, 256, "256"),
    "alarms": (lambda n: plant(TAG + each(n, "alarm.a§ = { tag = 'm.t', high = 1 }\n")), 50_000, "50000"),
    "tokens": (tokens, 1000, "1000"),
    "name": (lambda n: plant(f"memory.m.{'t' * (n - 2)} = {{ type = 'f64' }}"), 255, "255"),
    "description": (lambda n: memory(f"type = 'f64', description = '{'x' * n}'"), 1024, "1024"),
    "string": (lambda n: memory(f"type = 'string', initial = '{'x' * n}'"), 4096, "4096"),
    "signals": (signals, 4096, "4096"),
    "calls": (calls, 32, "32"),
    "program's string": (lambda n: program("k.st", f"VAR s : STRING[{n}]; END_VAR s := 'a';"), 255, "255"),
    "stages": (lambda n: program("k.cyclogram.toml", each(1 + n, "[[stage]]\nname = 's§'\n")), 1000, "1000"),
    "operators": (operators, 1000, "1000"),
}

# Stated as "about", or too slow to read at the edge in a development build.
PAST = {
    "tag list": (lambda: listed(1, "\n" * (128 * MB + 1)), "128 MB"),
    "tags": (lambda: listed(40, "name,at\n" + each(50_001, "t§,ir:§\n")), "2000000"),
    "brackets": (lambda: statement(f"x := {'(' * 101}1{')' * 101};"), "deep"),
    "endless brackets": (lambda: statement("x := " + "(" * 1_000_000), "deep"),
    "statements": (lambda: statement("IF TRUE THEN " * 101 + "END_IF;" * 101), "deep"),
    "sum": (lambda: statement("x := x" + " + x" * 250 + ";"), "deep"),
    "variables": (
        lambda: program("k.st", "VAR a : ARRAY[0..2097152] OF LINT; END_VAR a[0] := 1;"),
        "2097152",
    ),
    "nested tables": (lambda: plant("a = " + "[" * 1_000_000), "recurs"),
}


def check(folder, files):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1024 * MB,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (120,) * 2)

    for name, text in files.items():
        (folder / name).write_text(text)
    done = subprocess.run(
        [TAGWAY, "check", "plant.toml"], cwd=folder, capture_output=True, text=True, preexec_fn=cap
    )
    return done.returncode, done.stderr


def assert_refused(folder, files, words):
    code, said = check(folder, files)
    explanations = [line.replace(",", "") for line in said.splitlines() if " | " not in line]
    assert code == 1, said[:1000]
    assert any(words in line for line in explanations), said[:1000]


@pytest.mark.parametrize("name", EXACT)
def test_the_limit_is_taken_and_one_more_is_refused(tmp_path, name):
    files, limit, words = EXACT[name]
    code, said = check(tmp_path, files(limit))
    assert code == 0, said[:1000]
    assert_refused(tmp_path, files(limit + 1), words)


@pytest.mark.parametrize("name", PAST)
def test_what_is_past_the_limit_is_refused(tmp_path, name):
    files, words = PAST[name]
    assert_refused(tmp_path, files(), words)
