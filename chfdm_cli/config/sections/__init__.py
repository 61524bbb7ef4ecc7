"""The sections of the experiments, one a file, found from the registry.

An experiment NAME that is registered with `has_section=True` has a file NAME.py here:

    @dataclass(frozen=True)
    class PeakSection(Settings):
        samples: int = samples_key()
        level: float = key(
            "The height above which a peak counts",
            read=lambda given, config: given.real(0, 100),
            default=1,
            examples=(0.5,),
        )

    SECTION = PeakSection

The config then has `config.NAME`, and `config.section(PeakSection)` is the same with its type.
`config/keys.py` describes `key`, and `config/experiment_settings.py` has some ready-made ones.
Run `python -m chfdm_cli.config.manual docs/configuration.md` to list the new keys in the manual.
"""

from dataclasses import fields
from importlib import import_module

from chfdm_cli.config.keys import Settings, declared
from chfdm_cli.registry import EXPERIMENTS


def _section(name: str) -> type[Settings]:
    section: type[Settings] = import_module(f"{__name__}.{name}").SECTION
    assert "__dataclass_fields__" in vars(section), f"{section} needs @dataclass(frozen=True)"
    for one_field in fields(section):
        assert one_field.name in declared(section), f"declare {name}.{one_field.name} with key(…)"
    for one in declared(section).values():
        # Other experiments' configs, and those in older result files, do not have this section.
        assert not one.required, f"{name}.{one.name} needs a default. Its study may refuse None."
    return section


SECTIONS = {one.name: _section(one.name) for one in EXPERIMENTS if one.has_section}
