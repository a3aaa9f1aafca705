import functools
import gc
import json
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

from brahmic_verify.assets import Store
from brahmic_verify.assets.store import Corpus
from brahmic_verify.cli.main import main
from brahmic_verify.locations import SUITES
from brahmic_verify.runs.specs import built
from brahmic_verify.surgery.recipe import load_recipe
from tests import hub_server, samples, shortcuts, trips

SHARED = Path(__file__).resolve().parents[2] / "shared"
WITH_PYTORCH = {"test_calls", "test_running", "test_safe_fixes", "test_train"}
HAS_RUN = pytest.StashKey[bool]()  # To its end: a test that needs an extra may be skipped.
USERS_OFFLINE = os.environ.get("HF_HUB_OFFLINE", "0")

# pytest loads this file for `make report` too, which installs no test tools.
with suppress(ImportError):
    from hypothesis import settings

    settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
    settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(pytestconfig):
    """Builds are kept between runs, apart from the user's downloads. Nothing reaches the Hub."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BRAHMIC_VERIFY_CACHE", str(pytestconfig.cache.mkdir("builds")))
        patch.setenv("HF_HUB_OFFLINE", "1")
        patch.setenv("USE_HUB_KERNELS", "0")
        # Every core has a worker, so PyTorch's other threads would only wait, and they spin.
        patch.setenv("OMP_NUM_THREADS", "1")
        for name in "BRAHMIC_VERIFY_DATA", "PYTEST_XDIST_WORKER", "PYTHONDONTWRITEBYTECODE":
            patch.delenv(name, raising=False)
        yield


def pytest_collection_modifyitems(items):
    # xdist gives one worker the first tests, so only that one and its child import PyTorch.
    items.sort(key=lambda item: item.path.stem not in WITH_PYTORCH)


def pytest_collection_finish():
    gc.freeze()  # Otherwise every collection walks all of the imported libraries.


@pytest.fixture(autouse=True)
def takes_shortcuts(request, pytestconfig):
    """See shortcuts.py."""
    markers = {marker.name for marker in request.node.iter_markers()}
    with pytest.MonkeyPatch.context() as patch:
        if "own_children" not in markers:
            shortcuts.share_children(patch)
        if "slow" not in markers:
            shortcuts.start_pytest_without_other_plugins(patch)
            shortcuts.read_large_files_once(patch, pytestconfig.cache.mkdir("builds"))
        if not markers & {"slow", "full_size"}:
            shortcuts.shorten_texts(patch)
        yield


@pytest.fixture(autouse=True)
def sees_checks_trip(request):
    """Fail a test that is marked `@trips(name)`, unless that check fails or leaves a note in it."""
    promised = {name for marker in request.node.iter_markers("trips") for name in marker.args}
    with pytest.MonkeyPatch.context() as patch:
        seen = trips.watch(patch) if promised else set()
        yield
    if request.node.stash.get(HAS_RUN, False):
        assert promised <= seen


def pytest_runtest_makereport(item, call):
    if call.when == "call":
        item.stash[HAS_RUN] = call.excinfo is None


@pytest.fixture(scope="session")
def data():
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real corpora and tokenizers in ../shared/data")
    return SHARED / "data"


@pytest.fixture(scope="session")
def paper(own_cache):
    """A real build, which takes a quarter of a minute. So only slow tests use these two."""
    return built(load_recipe("paper"), Store())


@pytest.fixture(scope="session")
def extended(own_cache):
    return built(load_recipe("extended"), Store())


@pytest.fixture(scope="session")
def small_base(tmp_path_factory):
    words = ["th", "the", "qq", "zz", "xx"]
    return samples.save(tmp_path_factory.mktemp("base"), samples.document(words), samples.CONFIG)


@pytest.fixture(scope="session")
def small_build(own_cache, small_base, tmp_path_factory):
    """A build of 292 IDs, for what needs a manifest and not the paper's vocabulary."""
    folder = tmp_path_factory.mktemp("small-build")
    corpus = samples.write_jsonl(folder / "text.jsonl", samples.records(2))
    assert main(["profile", str(corpus), "--out", str(folder / "words.json")]) == 0
    (folder / "small.toml").write_text(
        f"format = 1\nbase = '{small_base}'\n"
        'profiles = ["words.json"]\nscripts = ["Oriya"]\n'
        'slots = 30\nvocab_size = 292\nids = "frequency"\n'
    )
    return built(load_recipe(str(folder / "small.toml")), Store())


@pytest.fixture
def tiny(tmp_path):
    return samples.save(tmp_path / "tiny", config=samples.CONFIG)


@pytest.fixture
def stand_in_corpora(monkeypatch):
    """Model-written text in place of every registered corpus, past the identity check."""

    def corpus(store, name, language=None):
        text = samples.SENTENCES.get(language, samples.SENTENCES["en"])
        return Corpus(f"{name} {language}", [f"{text} {n}" for n in range(100)], [])

    monkeypatch.setattr(Store, "corpus", corpus)


@pytest.fixture
def hub(tmp_path, monkeypatch):
    with hub_server.serving(monkeypatch, tmp_path) as server:
        yield server


@dataclass
class Run:
    status: int
    output: str
    reports: Path

    @property
    def results(self):
        return json.loads((self.reports / "results.json").read_text("utf-8"))

    @property
    def checks(self):
        return {check["id"]: check for check in self.results["checks"]}

    def with_verdict(self, verdict):
        return [check for check in self.checks.values() if check["verdict"] == verdict]


@pytest.fixture
def verify(tmp_path, capsys, monkeypatch):
    """Run suites in this process, which is quick and lets a test patch their inputs."""
    monkeypatch.chdir(tmp_path)
    # What is measured on patched inputs must not reach another test.
    monkeypatch.setattr("brahmic_verify.runs.cache.cache_dir", lambda: tmp_path / "cache")
    monkeypatch.setattr("brahmic_verify.runs.settings.DEFAULT_LANGUAGES", ("en",))
    monkeypatch.setattr("brahmic_verify.runs.settings.COMPARED_LANGUAGES", ("en",))

    def run(tokenizer, *arguments, suite="", fresh=True):
        reports = tmp_path / "reports"
        options = [f"--tokenizer={tokenizer}", f"--tokenizer-report={reports}", "-q"]
        options += ["--tokenizer-fresh"] * fresh
        options += shortcuts.IN_THIS_PROCESS
        status = pytest.main([str(SUITES / suite), *options, *map(str, arguments)])
        return Run(status, "".join(capsys.readouterr()), reports)

    return run


@pytest.fixture
def shell(tmp_path):
    """Run an installed command as a user would, in an empty folder."""
    folder = tmp_path / "elsewhere"
    folder.mkdir()

    def run(command, *arguments, env=None):
        done = subprocess.run(
            [Path(sys.executable).with_name(command), *map(str, arguments)],
            cwd=folder,
            env=os.environ | (env or {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            timeout=600,
        )
        return Run(done.returncode, done.stdout, folder / "reports")

    run.folder = folder
    return run


@pytest.fixture
def cli(tmp_path, capsys):
    def run(*arguments):
        status = main(list(map(str, arguments)))
        return Run(status, "".join(capsys.readouterr()), tmp_path)

    return run


@pytest.fixture(scope="session")
def pretrained():
    """Download a model's files by name, in a process that may reach the Hub."""

    def folder(name, *, weights=False):
        code = "import sys; from brahmic_verify.assets.hub_models import snapshot\n"
        code += "print(snapshot(sys.argv[1], download=True, also=sys.argv[2:]))"
        also = ["model.safetensors", "preprocessor_config.json"] * weights
        command = [sys.executable, "-c", code, f"hf:{name}", *also]
        env = os.environ | {"HF_HUB_OFFLINE": USERS_OFFLINE}
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        if done.returncode:
            assert f"cannot get {name} from the Hub" in done.stderr, done.stderr
            pytest.skip(f"needs {name} from the Hugging Face Hub")
        return Path(done.stdout.strip())

    return functools.cache(folder)
