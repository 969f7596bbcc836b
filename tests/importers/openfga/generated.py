"""Random models and tuples, and what OpenFGA's own engine says of them."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from app.importers.openfga.model import BUT_NOT, Direct, parts

FGA = shutil.which("fga", path=Path(sys.executable).parent)

_VALUES = {
    "int": [0, 1, 5, 100],
    "uint": [0, 1, 5],
    "double": [0, 1.5, 100, 1000],
    "bool": [True, False],
    "string": ["1", "draft", "10.0.0.0/8"],
    "duration": ["0s", "10s", "1h30m"],
    "timestamp": ["2019-01-01T00:00:00Z", "2023-01-01T00:00:05Z", "2023-01-01T03:00:00+01:00"],
    "ipaddress": ["10.1.2.3", "192.0.0.1"],
    "list<string>": [["1"], ["draft", "published"]],
    "map<string>": [{"key": "1", "status": "draft"}, {"key": "", "status": "gone"}],
}


def model_text(random):
    """OpenFGA refuses many of these, and so must the importer."""
    types = random.sample(["doc", "group", "system", "a.b", "team"], random.randint(1, 3))
    types += ["user"] * (random.random() < 0.2)
    names = random.sample(["viewer", "granted", "not", "owner", "type", "x/y"], 3)

    operators = ["or", "or", "and", *["but not"] * (random.random() < 0.6)]

    def restriction():
        kind = random.choice(types)
        choices = ["user", "user", "user", "user:*", "bot", "bot:*", kind, *2 * [f"{kind}#{random.choice(names)}"]]
        return random.choice(choices) + " with small" * (random.random() < 0.15)

    def expression(index, depth, first):
        if depth < 2 and random.random() < 0.6 - depth * 0.3:
            operator = random.choice(operators)
            text = f"{expression(index, depth + 1, first)} {operator} {expression(index, depth + 1, False)}"
            return f"({text})" if depth else text
        if first and random.random() < 0.85:
            return f"[{', '.join(sorted({restriction() for _ in range(random.randint(2, 4))}))}]"
        earlier = names[:index] if random.random() < 0.97 else names
        return random.choice(earlier) if earlier and random.random() < 0.6 else f"{random.choice(names)} from parent"

    lines = ["model", "  schema 1.1", "type bot", *["type user"] * ("user" not in types)]
    for kind in types:
        parents = [each + " with small" * (random.random() < 0.1) for each in random.sample(types, min(2, len(types)))]
        lines += [f"type {kind}", "  relations", f"    define parent: [{', '.join(parents)}]"]
        lines += [f"    define {name}: {expression(index, 0, True)}" for index, name in enumerate(names)]
    return "\n".join([*lines, "condition small(x: int) { x < 5 }", ""])


def _context(random, parameters):
    return {name: "10.0.0.0/8" if name == "cidr" else random.choice(_VALUES[kind]) for name, kind in parameters.items()}


def _tuples(random, model, count):
    assignable = [(key, each) for key, each in model.relations.items() if Direct() in parts(each.rewrite)]
    found = {}
    # OpenFGA denies wherever it meets a cycle after `but not`, which is a deliberate difference.
    acyclic = any(
        getattr(part, "operator", "") == BUT_NOT for each in model.relations.values() for part in parts(each.rewrite)
    )
    with_relations = {kind for kind, _ in model.relations}
    for (kind, name), relation in random.choices(assignable, k=count):
        allowed = random.choice(relation.restrictions)
        user = f"{allowed.type}:{'*' if allowed.wildcard else random.choice('abc')}"
        written = {"user": user + f"#{allowed.relation}" * bool(allowed.relation), "relation": name}
        written["object"] = f"{kind}:{random.choice('abc')}"
        key = tuple(written.values())
        if acyclic and allowed.type in with_relations and user[::-1] >= written["object"][::-1]:
            continue
        if allowed.condition:
            given = _context(random, model.conditions[allowed.condition].parameters)
            context = {name: value for name, value in given.items() if random.random() < 0.5}
            written["condition"] = {"name": allowed.condition, "context": context}
        if written["user"] != f"{written['object']}#{name}":  # OpenFGA refuses to be told what always holds.
            found[key] = written
    return list(found.values())


def store_for(random, model, questions=40):
    """Every assertion expects nothing, until `answered` has asked the engine."""
    context = _context(
        random, {name: kind for each in model.conditions.values() for name, kind in each.parameters.items()}
    )
    listed = sorted({each[:2] for relation in model.relations.values() for each in relation.restrictions})
    tuples = _tuples(random, model, min(5 * len(model.relations), 80))
    test = {"name": "random", "tuples": tuples[:3], "check": [], "list_objects": [], "list_users": []}
    for number in range(questions):
        kind, name = random.choice(list(model.relations))
        of, relation = random.choice(listed + [("user", "")] * len(listed) * ("user" in model.types))
        user = f"{of}:{random.choice('abc')}#{relation}" if relation else f"{of}:{random.choice('abcabcz*')}"
        target = f"{kind}:{random.choice('abcabcz')}"
        if number % 8 == 0:
            test["list_objects"].append({"user": user, "type": kind, "context": context, "assertions": {name: []}})
        elif number % 8 == 1:
            question = {"object": target, "user_filter": [{"type": of, "relation": relation}], "context": context}
            test["list_users"].append(question | {"assertions": {name: {"users": []}}})
        else:
            test["check"].append({"user": user, "object": target, "context": context, "assertions": {name: False}})
    return {"tuples": tuples[3:], "tests": [test]}


def save_as_json(sample, file):
    """A store file's model, as OpenFGA's own parser reads it."""
    store = yaml.safe_load(sample.read_text("utf-8"))
    source = ["--file", sample.parent / store["model_file"]] if "model_file" in store else [store["model"]]
    file.write_bytes(subprocess.run([FGA, "model", "transform", *source], capture_output=True, check=True).stdout)


def ask_engine(file):
    command = [FGA, "model", "test", "--tests", file.name, "--verbose"]
    return subprocess.run(command, cwd=file.parent, capture_output=True, text=True, timeout=30, check=False)


def _checks_for(listing):
    """One for each user that the list could have, and last for one whom no tuple names."""
    ((kind, relation),) = (each.values() for each in listing["user_filter"])
    users = [f"{kind}:{name}" + f"#{relation}" * bool(relation) for name in "abcz"]
    question = {"object": listing["object"], "context": listing["context"]}
    return [question | {"user": user, "assertions": dict.fromkeys(listing["assertions"], False)} for user in users]


def _list_from(checks):
    if not all(check["assertions"] for check in checks):
        return {}
    users = [check["user"] for check in checks if all(check["assertions"].values())]
    if users and users[-1].endswith(":z"):
        users = [users[-1].removesuffix("z") + "*"]
    return {name: {"users": users} for name in checks[0]["assertions"]}


def answered(store, file, *, users_by_checks):
    """Writes the store with the engine's answers as its assertions, less those that it gave up on.

    On intricate models the engine's lists of users contradict its own checks, so they can be made from those instead.
    """
    (test,) = store["tests"]
    listings = [(listing, _checks_for(listing)) for listing in test["list_users"] if users_by_checks]
    test["check"] += (check for _, checks in listings for check in checks)
    file.write_text(json.dumps(store))
    finished = ask_engine(file)
    start = re.search(r"^[\[{]", finished.stdout, re.MULTILINE)
    assert start, finished.stderr
    (results,) = json.JSONDecoder().raw_decode(finished.stdout, start.start())[0]
    for kind in ("check", "list_objects", "list_users"):
        for question, result in zip(test[kind], results[f"{kind}_results"] or (), strict=True):
            (name,), got = question["assertions"], result["got"]
            question["assertions"] = {} if result.get("error") is not None else {name: got}
    for listing, checks in listings:
        listing["assertions"] = _list_from(checks)
    file.write_text(json.dumps(store))
