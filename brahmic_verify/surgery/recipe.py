"""A recipe: the TOML file that says what to build. docs/building.md describes each key."""

from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from brahmic_verify.errors import InputError
from brahmic_verify.files import digest_of, read_toml, require_format
from brahmic_verify.locations import FIXTURES
from brahmic_verify.schema import fill
from brahmic_verify.surgery import phrases
from brahmic_verify.surgery.profile import BUNDLED_PROFILES, HELD_OUT, PHRASES, profile_path
from brahmic_verify.text.languages import language_code
from brahmic_verify.text.scripts import is_block, is_script

FORMAT = 1
BUNDLED = FIXTURES / "recipes"
_BY_LANGUAGE = ("weights", "limits")
Policy = Literal["greedy", "equal", "frequency", "worst-first", "quotas"]


@dataclass(frozen=True, kw_only=True)
class Recipe:
    name: str
    base: str
    slots: int | Literal["auto"]
    scripts: list[str]
    vocab_size: int | None = None
    max_token_bytes: int = 32
    profiles: list[str] = field(default_factory=lambda: ["embedded"])
    weights: dict[str, float] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)

    crop: Literal["rank", "use"] = "use"
    drop_blocks: list[str] = field(default_factory=list)
    retire_blocks: list[str] = field(default_factory=list)
    drop_debris: bool = False
    rank_prior: float = 0

    relearn: bool = False
    only_inherit: list[str] = field(default_factory=list)
    always: list[str] = field(default_factory=list)
    word_bonus: float = 0
    discount: float = 1
    inherited_prior: float = 0
    allocation: Policy = "greedy"
    quotas: dict[str, int] = field(default_factory=dict)

    superwords: bool = False
    latin_superwords: bool = False
    phrase_weight: float = 1

    ids: Literal["frequency", "inherit"] = "frequency"
    special_tokens: Literal["inherit"] | list[str] = "inherit"
    reserved_tokens: int = 0
    roles: dict[str, str] = field(default_factory=dict)
    license: Literal["Apache-2.0", "base"] = "base"

    @property
    def digest(self) -> str:
        """Of what the recipe does. The base and profiles are hashed apart, by content.

        Keys at their defaults are left out, so that a new key does not disown old manifests.
        """
        blank = asdict(
            Recipe(name=self.name, base=self.base, profiles=self.profiles, slots=0, scripts=[])
        )
        return digest_of({key: value for key, value in asdict(self).items() if value != blank[key]})

    @property
    def described(self) -> dict[str, Any]:
        """The keys for the manifest. Paths would tie its bytes to one machine, so it has none."""
        left_out = ["base", "profiles"]
        if not self.superwords:
            left_out += ["superwords", "phrase_weight"]
        if not self.latin_superwords:
            left_out.append("latin_superwords")
        if self.slots != "auto":
            left_out += ["limits", "discount"]
        if not self.only_inherit:
            left_out.append("only_inherit")
        return {key: value for key, value in asdict(self).items() if key not in left_out}

    @property
    def profile_paths(self) -> list[Path]:
        """The files that it learns from. Embedded phrases are read only where they are used."""
        paths = list(map(profile_path, self.profiles))
        if self.superwords:
            paths += [PHRASES[name] for name in self.profiles if name in PHRASES]
        if self.slots == "auto":
            paths += self._held_out_paths
        return paths

    @property
    def word_count_paths(self) -> list[Path]:
        """The files that have its languages' words, and the held-out part of those."""
        return [*map(profile_path, self.profiles), *self._held_out_paths]

    @property
    def _held_out_paths(self) -> list[Path]:
        return [HELD_OUT[name] for name in self.profiles if name in HELD_OUT]

    @property
    def run_pattern(self) -> str:
        """The pattern for the runs of words in which superwords are found."""
        return phrases.run_pattern(self.scripts, latin=self.latin_superwords)

    def error(self, problem: str) -> InputError:
        return InputError(f"recipe {self.name}: {problem}")


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def load_recipe(spec: str) -> Recipe:
    """Return a bundled recipe by its name, or any by its path."""
    path = _locate(spec, Path())
    table = {"name": path.stem} | _read(path, ())
    recipe = fill(Recipe, table, path)
    _validate(recipe)
    return replace(recipe, only_inherit=list(map(language_code, recipe.only_inherit)))


def recipe_files(spec: str) -> list[Path]:
    """Return the file of a recipe that loads, and those of the recipes that it extends."""
    files = [_locate(spec, Path())]
    while parent := read_toml(files[-1]).get("extends"):
        files.append(_locate(str(parent), files[-1].parent))
    return files


def _locate(spec: str, folder: Path) -> Path:
    if spec in bundled_names():
        return BUNDLED / f"{spec}.toml"
    if not (folder / spec).exists():
        raise InputError(f"no recipe {spec!r}; name a TOML file or {', '.join(bundled_names())}")
    return (folder / spec).resolve()


def _read(path: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    if path in children:
        raise InputError(f"{path} extends itself; remove `extends`")
    table = read_toml(path)
    require_format(table, FORMAT, "recipe", path)
    del table["format"]

    def beside(name: Any) -> Any:
        is_name = isinstance(name, str) and name not in ("", *BUNDLED_PROFILES)
        is_path = is_name and (path.parent / name).exists()
        return str(path.parent / name) if is_path else name

    if "base" in table:
        table["base"] = beside(table["base"])
    if isinstance(table.get("profiles"), list):
        table["profiles"] = list(map(beside, table["profiles"]))
    for key in _BY_LANGUAGE:
        if isinstance(table.get(key), dict):
            table[key] = {language_code(label): value for label, value in table[key].items()}
    if "extends" not in table:
        return table
    parent = _read(_locate(str(table.pop("extends")), path.parent), (*children, path))
    parent.pop("name", None)
    for key in _BY_LANGUAGE:
        if isinstance(table.get(key), dict) and isinstance(parent.get(key), dict):
            table[key] = parent[key] | table[key]
    return parent | table


def _validate(recipe: Recipe) -> None:
    keys = ["reserved_tokens", "rank_prior", "word_bonus", "discount", "inherited_prior"]
    amounts = {key: getattr(recipe, key) for key in [*keys, "phrase_weight"]}
    if recipe.slots != "auto":
        amounts["slots"] = recipe.slots
    amounts |= {f"weights.{code}": weight for code, weight in recipe.weights.items()}
    amounts |= {f"quotas.{script}": quota for script, quota in recipe.quotas.items()}
    for key, amount in amounts.items():
        if not 0 <= amount <= 10**7:
            raise recipe.error(f"`{key}` must be between 0 and 10,000,000")
    if recipe.max_token_bytes < 5:
        raise recipe.error("`max_token_bytes` must be 5 or more, to fit a space and a character")
    for key in ("base", "profiles"):
        if not getattr(recipe, key):
            raise recipe.error(f"`{key}` is empty; fill it in")
    if not recipe.scripts and recipe.slots != "auto":
        raise recipe.error("`scripts` is empty; fill it in")
    if recipe.limits and recipe.slots != "auto":
        raise recipe.error('`limits` needs `slots = "auto"`; set that')
    for code, limit in recipe.limits.items():
        if limit <= 0:
            raise recipe.error(f"`limits.{code}` must be a number of tokens per word above 0")
    for script in recipe.scripts:
        if not is_script(script):
            raise recipe.error(f"{script!r} in `scripts` is not a Unicode script such as 'Oriya'")
    if recipe.superwords and not recipe.run_pattern:
        raise recipe.error(
            "`superwords` needs a Brahmic script or Arabic in `scripts`, or `latin_superwords`; "
            "add one or turn it off"
        )
    if recipe.latin_superwords and not recipe.superwords:
        raise recipe.error("`latin_superwords` needs `superwords = true`; set that")
    for block in recipe.drop_blocks + recipe.retire_blocks:
        if not is_block(block):
            raise recipe.error(f"{block!r} is not a Unicode block such as 'Greek and Coptic'")
        if block in recipe.scripts:
            raise recipe.error(f"{block!r} is in `scripts` and among the blocks to remove; choose")
    listed = [] if recipe.special_tokens == "inherit" else recipe.special_tokens
    for key, values in ("scripts", recipe.scripts), ("special_tokens", listed):
        if bad := [value for value, times in Counter(values).items() if times > 1 or not value]:
            raise recipe.error(f"{bad[0]!r} is empty or repeated in `{key}`; remove it")
    if recipe.allocation == "quotas" and (
        set(recipe.quotas) != set(recipe.scripts) or not any(recipe.quotas.values())
    ):
        raise recipe.error("`quotas` must give a share for each of `scripts`")
    if unknown := set(recipe.roles) - {"bos", "eos", "pad", "unk"}:
        raise recipe.error(f"unknown key `roles.{min(unknown)}`; the roles are bos, eos, pad, unk")
