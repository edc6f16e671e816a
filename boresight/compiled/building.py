"""How a kernel becomes machine code, with less work than Numba's own way takes.

Numba would optimise and emit every kernel anew with all that it calls, at each depth of calling. Here a kernel that
another calls is a *part*, and is only translated. An *entry*, which Python calls, links each of its parts once and is
optimised once. This leans on Numba's insides, so its version is held to a range.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType, SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from numba.core import typed_passes as typed
from numba.core import types
from numba.core import untyped_passes as untyped
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.postproc import PostProcessor

from boresight.compiled.lowering import KernelLower


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed.BaseNativeLowering):
    _name, lowering_class = "kernel_lowering", KernelLower  # type: ignore[assignment]


_STEPS = (
    untyped.TranslateByteCode, untyped.FixupArgs, untyped.IRProcessing, untyped.InlineClosureLikes,
    untyped.GenericRewrites, untyped.ReconstructSSA, typed.NopythonTypeInference, typed.PreLowerStripPhis,
    typed.InlineOverloads, typed.IRLegalization, typed.AnnotateTypes, _Lowering, typed.NoPythonBackend,
)  # fmt: skip
_resolved: dict[tuple, Any] = {}


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    codegen = SimpleNamespace(set_env=lambda name, environment: None)  # type: ignore[assignment]

    def finalize(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        self._shared_module, self._finalized = self._final_module, True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Entry(_Library):
    def finalize(self) -> None:
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            for callee in library._linking_libraries if library is self or isinstance(library, _Part) else ():
                if callee not in callees_first:
                    visit(callee)
                    callees_first[callee] = None

        visit(self)
        self._linking_libraries = list(callees_first)[::-1]  # the linker drops what nothing has yet asked for
        super().finalize()

    def _optimize_final_module(self) -> None:
        # Or an entry would call the copies of whichever was loaded first, and the last digits would depend on that.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "internal"
        # Loops of a known few turns are written out. The long ones that matter use `boresight.compiled.lanes`.
        for option in ("-unroll-runtime=false", "-unroll-allow-partial=false"):
            llvm.set_option("boresight", option)
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Steps(PassManager):
    def _runPass(self, index: int, step: Any, state: Any) -> None:
        """With no timing, tracing or checking of Numba's own work."""
        step.analysis = self._analysis
        if not isinstance(step, untyped.InlineClosureLikes):
            step.run_pass(state)
        elif any(isinstance(constant, CodeType) for constant in state.func_id.code.co_consts):
            step.run_pass(state)
            PostProcessor(state.func_ir).run()


class EntryCompiler(Compiler):
    library_class: type[_Library] = _Entry

    def __init__(self, typing: Any, target: Any, _library: Any, *rest: Any) -> None:
        super().__init__(typing, target, None, *rest)

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        with _resolving_once(self.state.typingctx):
            return super().compile_extra(function)

    def define_pipelines(self) -> list[PassManager]:
        steps = _Steps("kernel")
        for step in _STEPS:
            steps.add_pass(step)
        steps.finalize()
        return [steps]


class PartCompiler(EntryCompiler):
    library_class = _Part


@contextmanager
def _resolving_once(typing: Any) -> Iterator[None]:
    """Numba tries all its templates at each `a + b` or `a[b]`, though the answer depends on the types alone."""
    if "resolve_function_type" in vars(typing):
        yield
        return
    resolve = typing.resolve_function_type

    def resolve_once(function: Any, arguments: Any, named: Any) -> Any:
        if named or isinstance(function, types.Dispatcher) or not _plain(arguments):
            return resolve(function, arguments, named)
        key = (function, *arguments)
        if key not in _resolved:
            _resolved[key] = resolve(function, arguments, named)
        return _resolved[key]

    typing.resolve_function_type = resolve_once
    try:
        yield
    finally:
        del typing.resolve_function_type


def _plain(arguments: Any) -> bool:
    return all(isinstance(argument, types.Type) and argument.is_precise() for argument in arguments)
