"""A slip in the ledger's files is an error that names its entry."""

import shutil

import pytest

from brahmic_verify.errors import InputError
from brahmic_verify.review.conclusions import conclusions, errors
from brahmic_verify.review.ledger import FOLDER, load_ledger
from brahmic_verify.review.published import published

CLAIM = '["trial/a/b"]\nsource = "§1"\nsays = "It is so"\nprinted = "2"\n'
TABLE = (
    '[[table]]\nid = "trial"\nsource = "Table 16"\nsection = "§1"\ntitle = "T"\n'
    'columns = { a = "A" }\nrows = { b = ["B", "1"] }\n'
)
CONCLUSION = '[trial]\ntitle = "T"\nsays = "S"\nsource = "§1"\n[[trial.part]]\nopen = "O"\n'
PUBLISHED = '[[table]]\nid = "trial"\nfile = "f"\nrepository = "r"\ncommit = "c"\ncolumns = "a b"\n'


@pytest.mark.parametrize(
    ("name", "entry", "words"),
    [
        ("statements", CLAIM + 'tokeniser = "tekken"', "tokeniser"),
        ("statements", CLAIM + 'tokenizer = "teken"', "teken"),
        ("statements", CLAIM + 'relation = "atmost"', "relation"),
        ("statements", CLAIM + 'better = "less"', "better"),
        ("statements", CLAIM + 'scope = "release"', "scope"),
        ("statements", CLAIM + 'stand_in = "yes"', "stand_in"),
        ("statements", CLAIM + "tolerance = 0.1", "tolerance_reason"),
        ("statements", CLAIM.replace('says = "It is so"\n', ""), "says"),
        ("tables", TABLE + 'rules = [{ cells = "c/*", better = "lower" }]', "matches no cell"),
        ("tables", TABLE + 'rules = [{ cells = "b/*", beter = "lower" }]', "beter"),
        ("tables", TABLE.replace(', "1"', ""), "needs a label"),
        ("errata", '["trial/a/b"]\nmeasured = "1"\nevidence = "E"', "is no claim"),
        (
            "errors",
            '[trial]\nsource = "§1"\nquote = "Q"\nsays = "S"\nchecks = ["no/such/*"]',
            "no/such",
        ),
        ("conclusions", CONCLUSION + 'found = "F"\nchecks = ["no/such/id"]', "no/such"),
        ("conclusions", CONCLUSION + 'found = "{no/such/id}"\nchecks = ["audit/02/*"]', "no/such"),
        ("published", PUBLISHED + 'rows = { c = "1" }', "2 figures"),
        ("published", PUBLISHED + 'rows = { c = "1 x" }', "2 figures"),
        ("published", PUBLISHED + 'row = { c = "1 2" }', "row"),
    ],
)
def test_a_slip_names_its_entry(name, entry, words, tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "claims")
    with (folder / f"{name}.toml").open("a", encoding="utf-8") as file:
        file.write(f"\n{entry}\n")
    read = {"errors": errors, "conclusions": conclusions, "published": published}
    with pytest.raises(InputError, match="trial") as raised:
        read.get(name, load_ledger)(folder)
    assert words in str(raised.value)
