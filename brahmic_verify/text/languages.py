"""One code for each language, whatever a corpus calls it."""

import re
from functools import lru_cache
from typing import NamedTuple


class Language(NamedTuple):
    code: str
    name: str
    flores: str
    aliases: tuple[str, ...] = ()


_LANGUAGES = [
    Language("hi", "Hindi", "hin_Deva"),
    Language("bn", "Bengali", "ben_Beng", ("bangla",)),
    Language("ta", "Tamil", "tam_Taml"),
    Language("te", "Telugu", "tel_Telu"),
    Language("kn", "Kannada", "kan_Knda"),
    Language("ml", "Malayalam", "mal_Mlym"),
    Language("mr", "Marathi", "mar_Deva"),
    Language("gu", "Gujarati", "guj_Gujr"),
    Language("pa", "Punjabi", "pan_Guru", ("panjabi",)),
    Language("or", "Odia", "ory_Orya", ("ori", "oriya")),
    Language("as", "Assamese", "asm_Beng"),
    Language("en", "English", "eng_Latn"),
    Language("fr", "French", "fra_Latn", ("fre",)),
    Language("de", "German", "deu_Latn", ("ger",)),
    Language("es", "Spanish", "spa_Latn"),
    Language("nl", "Dutch", "nld_Latn", ("dut",)),
    Language("pt", "Portuguese", "por_Latn"),
    Language("it", "Italian", "ita_Latn"),
    Language("id", "Indonesian", "ind_Latn"),
    Language("tr", "Turkish", "tur_Latn"),
    Language("vi", "Vietnamese", "vie_Latn"),
    Language("sw", "Swahili", "swh_Latn", ("swa",)),
    Language("ar", "Arabic", "arb_Arab", ("ara",)),
    Language("bho", "Bhojpuri", "bho_Deva"),
    Language("brx", "Bodo", "brx_Deva"),
    Language("doi", "Dogri", "dgo_Deva", ("doi_deva",)),
    Language("kok", "Konkani", "gom_Deva"),
    Language("ks", "Kashmiri", "kas_Arab"),
    Language("ja", "Japanese", "jpn_Jpan"),
    Language("mai", "Maithili", "mai_Deva"),
    Language("mni", "Manipuri", "mni_Beng"),
    Language("ne", "Nepali", "npi_Deva", ("nep",)),
    Language("ru", "Russian", "rus_Cyrl"),
    Language("sa", "Sanskrit", "san_Deva"),
    Language("sat", "Santali", "sat_Olck"),
    Language("sd", "Sindhi", "snd_Arab"),
    Language("si", "Sinhala", "sin_Sinh"),
    Language("ur", "Urdu", "urd_Arab"),
    Language("zh", "Chinese", "zho_Hans"),
]
_BY_LABEL = {
    label.lower(): language
    for language in _LANGUAGES
    for label in (*language[:3], language.flores[:3], *language.aliases)
}

INDIC = ("hi", "bn", "ta", "te", "kn", "ml", "mr", "gu", "pa", "or", "as")
# The other scheduled languages of India that FLORES-200 has.
ALSO_SCHEDULED = ("ur", "sd", "ks", "ne", "sa", "mai", "sat", "mni")
EUROPEAN = ("en", "fr", "de", "es")
OUT_OF_SCOPE_LATIN = ("nl", "pt", "it", "id", "tr", "vi", "sw")
ROMANISED = tuple(f"{code}_Latn" for code in INDIC if code not in ("or", "as"))
# The languages of FLORES-200 whose word counts are embedded, by Unicode script.
FLORES_BY_SCRIPT = {
    "Latin": (*EUROPEAN, *OUT_OF_SCOPE_LATIN),
    "Devanagari": ("hi", "mr", "ne", "sa", "mai", "bho"),
    "Bengali": ("bn", "as", "mni"),
    "Arabic": ("ar", "ur", "sd", "ks"),
    "Cyrillic": ("ru",),
    "Gurmukhi": ("pa",),
    "Gujarati": ("gu",),
    "Oriya": ("or",),
    "Tamil": ("ta",),
    "Telugu": ("te",),
    "Kannada": ("kn",),
    "Malayalam": ("ml",),
    "Sinhala": ("si",),
    "Ol Chiki": ("sat",),
}
UNKNOWN = "und"


def _lookup(label: str) -> Language | None:
    key = label.strip().lower().replace("-", "_")
    return _BY_LABEL.get(re.sub(r"_[a-z]{2}$", "", key))  # A region, as in hi-IN, is dropped.


@lru_cache(maxsize=4096)
def language_code(label: str) -> str:
    """A label that we do not know is kept as it is.

    >>> {language_code(label) for label in ["or", "ory", "ori", "ory_Orya", "Odia", "or-IN"]}
    {'or'}
    """
    language = _lookup(label)
    return language.code if language else label.strip() or UNKNOWN


def is_flores_code(label: str) -> bool:
    return bool(re.fullmatch(r"[a-z]{3}_[A-Z][a-z]{3}", label))


def names_a_language(label: str) -> bool:
    return _lookup(label) is not None or is_flores_code(label)


def language_name(label: str) -> str:
    if label in ROMANISED:
        return f"{language_name(label.removesuffix('_Latn'))}, romanised"
    language = _lookup(label)
    return language.name if language else label


def flores_code(label: str) -> str:
    language = _lookup(label)
    return language.flores if language else label


def usual_script(code: str) -> str | None:
    """Return the Unicode script in which a language is mostly written, if we know it.

    >>> usual_script("hi"), usual_script("hi_Latn"), usual_script("kas_Deva"), usual_script("ja")
    ('Devanagari', 'Latin', 'Devanagari', None)
    """
    from fontTools import unicodedata as ucd  # Importing it takes a while.

    name = ucd.script_name(flores_code(code).rpartition("_")[2], default="")
    return str(name) if name and "_" in flores_code(code) else None


def corpus_of(language: str) -> str:
    """The registered corpus that a language is evaluated on."""
    return "romanised" if language in ROMANISED else "flores200"
