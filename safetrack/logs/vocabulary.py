"""The words by which exports name their columns, and which they write in place of numbers."""

import re
import unicodedata


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# In cells, as `simple` gives them.
_ON = _set(
    "on true yes open opened running started heat heating ein an wahr ja offen auf vrai oui marche ouvert "
    "verdadero si encendido abierto verdadeiro sim ligado aberto vero acceso aperto aan waar вкл истина"
)
_OFF = _set(
    "off false no closed stopped stop idle aus falsch nein geschlossen zu faux non arret ferme "
    "falso apagado cerrado nao desligado fechado spento chiuso uit onwaar nee выкл ложь"
)
SWITCH = dict.fromkeys(_ON, 1.0) | dict.fromkeys(_OFF, 0.0)
GOOD = _set("good ok valid gut gultig bon bonne valide bueno buena bom boa buono buona valido goed хорошее")
BAD = _set(
    "bad uncertain questionable suspect invalid stale substituted schlecht unsicher ungultig mauvais mauvaise "
    "incertain malo mala incierto ruim incerto cattivo cattiva slecht плохое"
)

# In the names of columns, as `words` gives them.
TIME = _set(
    "time timestamp stamp datetime date epoch zeit uhrzeit zeitstempel datum temps heure horodatage tiempo hora fecha "
    "tempo tijd czas время"
)
VALIDITY = _set("valid validity good ok gultig gultigkeit validite")
QUALITY = VALIDITY | _set(
    "quality opcquality dataintegrity qualitat gute qualite calidad qualidade qualita kwaliteit качество"
)
FAULT = _set("questionable substituted bad invalid")
STATUS = _set("status statuscode qual qc stat statut estado stato")
EXPERIMENT = re.compile(
    "(trajectory|run|experiment[oe]?|exp|trial|batch|episode|test|lauf|versuchs?|essai|ensayo|ensaio|prueba"
    "|corrida|prova|esperimento|опыт)(id|no|nr|num|number|nummer|name|index)?"
)
TAG_NUMBER = _set("tagid tagindex metadataid itemid sensorid")
TAG = _set(
    "tag tags tagname tagid tagindex tagpath entity name varname variable signal sensor channel point item metric "
    "field "
    "topic key parameter datenpunkt messstelle kanal nom nombre nome etiqueta variavel variabile тег"
)
VALUE = _set(
    "value val varvalue floatvalue intvalue state reading wert messwert valeur valor valore waarde значение"
)
# What an export adds to the name of a tag, for each of its columns.
ADDITIONS = TIME | QUALITY | FAULT | STATUS | VALUE | _set("t x y code")


def simple(text: str) -> str:
    """The text without case and accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(name: str) -> list[str]:
    """Those of a name, whether spaces, marks or capitals set them apart. A unit, in brackets, is none.

    >>> words("Kessel_QualitätCode (1)")
    ['kessel', 'qualitat', 'code']
    """
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", name))
    return re.findall(r"[^\W\d_]+", simple(name))


def has_word(name: str, among: frozenset[str]) -> bool:
    return not among.isdisjoint(words(name))
