"""The build hook that puts the compiled kernel into a wheel, where it can be built."""

import os
import runpy
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if os.environ.get("MRS_NO_KERNEL"):
            return
        builder = runpy.run_path(f"{self.root}/tools/build_kernel.py")
        if version == "editable":
            builder["try_to_build"](builder["PACKAGE"])
            return
        self._folder = tempfile.TemporaryDirectory()  # it is removed when the build ends
        if library := builder["try_to_build"](Path(self._folder.name)):
            machine = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["force_include"][str(library)] = f"mrs_cli/_kernel/{library.name}"
            build_data.update(pure_python=False, tag=f"cp311-abi3-{machine}")
