"""The files of whisper-tiny, as OpenAI published them."""

from pathlib import Path

_REPOSITORY = "openai/whisper-tiny"
_REVISION = "169d4a4341b33bc18d8881c4b69c2e104e1cc0af"
_SHA256 = {
    "model.safetensors": "7ebd0e69e78190ffe1438491fa05cc1f5c1aa3a4c4db3bc1723adbb551ea2395",
    "config.json": "ffdccec4f3211f4c63310f2b7098f309fe70f3952cedc5e4d11e43f5b2379b98",
    "generation_config.json": "a5d5325911f16e74001a72fa13d6e208eee51548f994646de1f4b4cc8b35b512",
    "tokenizer.json": "27fc476bfe7f17299480be2273fc0608e4d5a99aba2ab5dec5374b4482d1a566",
}
FILES = tuple(_SHA256)
WEIGHTS = _SHA256["model.safetensors"][:16]


def published_file(name: str) -> Path:
    from maoi.models.store.downloads import hub_file

    return hub_file(_REPOSITORY, name, _REVISION, sha256=_SHA256[name])
