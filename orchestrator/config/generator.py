"""A workload's `generator`: which of the user's own, with which options."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, ValidationInfo, model_validator
from pydantic.json_schema import SkipJsonSchema

from orchestrator.config.document import explain
from orchestrator.config.interfaces import WorkloadGenerator
from orchestrator.config.section import Mistake, Section, UserPath, beside_the_file
from orchestrator.config.user_classes import UserClass, defined_in, installed_class
from orchestrator.config.user_code import installed_names, loading, named_or_file
from orchestrator.errors import suggest

ENTRY_POINT_GROUP = "edgebed.workloads"


class Loaded(NamedTuple):
    """As a field of the entry it is part of a run's identity, and the files among its options are inputs."""

    code: UserClass
    options: dict[str, Any]  # defaults included: plain data, or the Path of a file


class GeneratorEntry(Section):
    """A workload generator of your own. Any key that is not listed here is an option of the generator."""

    model_config = ConfigDict(extra="allow")

    name: str = Field(
        description="This is the name of an installed generator. With `file`, it defaults to the file's "
        "name without `.py`."
    )
    file: UserPath | None = Field(None, description="This Python file defines the generator.")
    loaded: SkipJsonSchema[Loaded | None] = Field(None, exclude=True, repr=False)

    @classmethod
    def expand(cls, written: Any) -> Any:
        if isinstance(written, dict) and not (written.get("name") or written.get("file")):
            raise Mistake(
                "the generator is not named. Add `file: FILE.py`, or the `name` of an installed one"
            )
        return named_or_file(written)

    @model_validator(mode="after")
    def _resolve(self, info: ValidationInfo) -> "GeneratorEntry":
        if self.loaded is None:
            code = self._find()
            object.__setattr__(self, "loaded", Loaded(code, self._options(code, info)))
        return self

    @property
    def origin(self) -> str:
        """How messages name it."""
        return str(self.file or f"the generator '{self.name}'")

    def instance(self) -> WorkloadGenerator:
        """Runs the user's code."""
        assert self.loaded
        generator = self.loaded.code.fresh()
        return generator(TypeAdapter(generator.Options).validate_python(self.loaded.options))

    def _find(self) -> UserClass:
        if self.file:
            return defined_in(self.file, WorkloadGenerator, "requests").named(self.name)
        if self.name not in installed_names(ENTRY_POINT_GROUP):
            names = installed_names(ENTRY_POINT_GROUP)
            raise Mistake(
                f"no installed package offers a generator named '{self.name}'. "
                f"{suggest(self.name, names) + ' ' if names else ''}A file's name ends in .py, "
                "and a built-in generator is a key of `workload` itself, as in `zipf: {}`"
            )
        return installed_class(ENTRY_POINT_GROUP, self.name, "generator", WorkloadGenerator, "requests")

    def _options(self, code: UserClass, info: ValidationInfo) -> dict[str, Any]:
        options, written = code.load().Options, self.model_extra or {}
        if not dataclasses.is_dataclass(options):
            raise Mistake(f"the `Options` of {self.origin} is not a dataclass. Put @dataclass above it")
        names = [field.name for field in dataclasses.fields(options)]
        if taken := sorted(GeneratorEntry.model_fields.keys() & set(names)):
            raise Mistake(f"an option of {self.origin} cannot be named '{taken[0]}'. Rename it")
        for key in (key for key in written if key not in names):
            remedy = suggest(key, names) if names else "Its class sets no `Options`"
            raise Mistake(f"{self.name} has no option '{key}'. {remedy}", key)
        with loading(code.filename, self.file):
            adapter: TypeAdapter[Any] = TypeAdapter(options)
            try:
                values = adapter.validate_python(written)
            except ValidationError as error:
                problem = error.errors()[0]
            else:
                plain = adapter.dump_python(values, mode="json")
                written.update({key: plain[key] for key in written})  # a sweep's values are read from here
                return {key: _settled(getattr(values, key), plain[key], info) for key in names}
        message, place = explain(problem)
        raise Mistake(message, *place)


def _settled(value: Any, plain: Any, info: ValidationInfo) -> Any:
    """A path leads from the playbook, and a set has the same order in each process."""
    if isinstance(value, Path):
        return beside_the_file(value, info)
    if isinstance(value, list | tuple):
        return [_settled(*pair, info) for pair in zip(value, plain, strict=True)]
    return sorted(plain, key=repr) if isinstance(value, set | frozenset) else plain
