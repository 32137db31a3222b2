"""TVM's LLVM and C code generators, with a plain C ABI and none of TVM's runtime."""

import re
from pathlib import Path
from typing import Any

import tvm
from tvm import tirx

from n2g_edge.compiler.codegen.program import Program
from n2g_edge.compiler.options import Strategy
from n2g_edge.compiler.toolchain import CPUS
from n2g_edge.errors import ToolError

_PRIMITIVES = Path(__file__).with_name("primitives.ll")
# Each rewrite, and what must not be left after it. TVM's text is no stable interface, so that is checked.
_LLVM_REWRITES = (
    (r"^ +#dbg_.*\n", "", r"#dbg|llvm\.dbg"),
    # TVM's aliasing metadata is false here, since tensors share memory. Its branch weights assume long loops.
    (r",? !(dbg|tbaa|prof) !\d+", "", r"!"),
    # Unsigned arithmetic wraps, as it does in the C that the same TensorIR gives.
    (r" nuw\b", "", r"\bnuw\b"),
    # The state and the constants are aligned to words, not to TVM's usual 64 bytes.
    (r"\balign (8|16|32|64|128)\b", "align 4", r"\balign\b(?! [124]\b)"),
    (r" #\d+", "", r"#"),
)


def llvm_source(program: Program, strategy: Strategy) -> str:
    """Return the program's functions as unoptimized LLVM IR, for clang to finish."""
    triple = CPUS[strategy.core].triple
    target = {"kind": "llvm", "mtriple": triple, "mcpu": strategy.core, "opt-level": 0, "vector-width": 128}
    text = _generate(program, target).inspect_source("ll")
    for pattern, replacement, _ in _LLVM_REWRITES:
        text = re.sub(pattern, replacement, text, flags=re.MULTILINE)
    attributes = ["nounwind", '"no-builtins"', f'"target-cpu"="{strategy.core}"']
    attributes += [] if strategy.instruction_set == "helium" else ["noimplicitfloat"]
    attributes += [] if strategy.spend_flash else ["optsize"]
    parts = re.findall(r"^declare .*@llvm\..*$", text, flags=re.MULTILINE)
    definitions = re.findall(r"^define dllexport (void @(\w+)\(.*?\)) (\{\n.*?^\})", text, flags=re.M | re.S)
    _require_all(program, [name for _, name, _ in definitions])
    kept = "\n".join([*parts, *(signature + body for signature, _, body in definitions)])
    for _, _, leftover in _LLVM_REWRITES:
        if found := re.search(rf"^.*({leftover}).*$", kept, flags=re.MULTILINE):
            raise _unexpected(f"it holds '{found[0].strip()[:120]}'")
    for signature, name, body in sorted(definitions, key=lambda found: found[1]):
        # Operators stay whole, so that a profile and a mismatch can name them.
        linkage, inlining = (
            ("dso_local", "noinline") if name in program.functions else ("internal", "alwaysinline")
        )
        parts.append(f"define {linkage} {signature} {inlining} {' '.join(attributes)} {body}")
    return "\n".join([_PRIMITIVES.read_text(), *parts, ""])


def c_source(program: Program) -> str:
    """Return the program's functions as C99, each static and defined before its first use."""
    text = _generate(program, {"kind": "c"}).inspect_source()
    found = re.findall(r"^TVM_DLL (void (\w+)\([^\n]*\) \{\n.*?^\})", text, flags=re.M | re.S)
    definitions = {name: definition for definition, name in found}
    _require_all(program, list(definitions))
    for name, definition in definitions.items():
        if len(re.findall(r"\bconstants\b", definition)) == 1:
            definitions[name] = definition.replace("{\n", "{\n  (void)constants;\n", 1)
    return "\n".join(f"static {definitions[name]}\n" for name in (*program.helpers, *program.functions))


def _require_all(program: Program, names: list[str]) -> None:
    if differing := set(names) ^ {*program.helpers, *program.functions}:
        raise _unexpected(f"its functions differ in {', '.join(sorted(differing))}")


def _unexpected(cause: str) -> ToolError:
    return ToolError(
        f"TVM {tvm.__version__} wrote code in a form that n2g-edge does not know: {cause}. In the n2g-edge "
        "folder, run: pip install -c constraints.txt ."
    )


def _generate(program: Program, description: dict[str, Any]) -> Any:
    # Not tvm.compile, which would wrap each function for the packed-call runtime.
    target = tvm.target.Target(description)
    functions = {
        name: function.with_attr({"global_symbol": name, "target": target})
        for name, function in {**program.helpers, **program.functions}.items()
    }
    module = tirx.transform.LowerIntrin()(tvm.IRModule(functions))
    return tvm.get_global_func(f"target.build.{description['kind']}")(module, target)
