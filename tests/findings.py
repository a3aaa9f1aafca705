"""Running one health check, and reading what it found."""

FAILS, NOTES = "failed", "met"


def findings(verify, path, name, *arguments):
    run = verify(path, "-k", "test_" + name.replace("-", "_"), *arguments, suite="health")
    return [
        (c["verdict"], c["note"])
        for c in run.checks.values()
        if c["test"] == name and (c["remark"] or c["verdict"] == FAILS)
    ]


def assert_finds(found, verdict, words):
    assert any(v == verdict and words in note and "Remedy: " in note for v, note in found), found
