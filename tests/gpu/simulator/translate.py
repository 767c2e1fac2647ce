"""Turns a kernel's PTX, with the functions that it calls, into instructions for machine.cpp.

Kernels do not recurse, so each register and each variable of each function has one fixed place.
"""

import re

from .ptx import bits_of, declaration, literal, members

# The first registers of every program. The last two are for results on their way.
SPECIAL = ("%ctaid.x", "%nctaid.x", "%tid.x", "%ntid.x", "%laneid", "_", "%scratch")
_FIXED = {f"%{name}.{axis}": "0" for name in ("tid", "ctaid") for axis in "yz"}
_FIXED |= {f"%{name}.{axis}": "1" for name in ("ntid", "nctaid") for axis in "yz"}
_FIXED |= {"WARP_SZ": "32"}
_OTHER_SPECIAL = re.compile(r"%(clock|globaltimer|n?smid|n?warpid|lanemask|gridid|\w+_smem_size)")
_WITHOUT_EFFECT = {"rn", "ftz", "approx", "full", "sync", "uni", "aligned"}
_TO_WHOLE_NUMBERS, _ROUNDINGS = {"rni", "rzi", "rmi", "rpi"}, {"rz", "rm", "rp"}
_MIRRORED = {"gt": "lt", "ge": "le", "gtu": "ltu", "geu": "leu", "hi": "lt", "hs": "le"}
_RENAMED = {"lo": "lt", "ls": "le"}
# The FP64 instructions that a card runs for one of PTX's. It divides by Newton's method.
_FP64 = dict.fromkeys(("add", "sub", "mul", "fma", "setp", "min", "max", "cvt"), 1)
_FP64 |= {"div": 8, "rcp": 5, "sqrt": 8}
_MEETS = re.compile(r"\b(bar|barrier|shfl|vote)\.")


class Translation:
    """`code` has a row for each instruction: its handler's name, number, count and operands.

    `origins` has each row's function and PTX, and `owners` each basic block's function.
    """

    def __init__(self, module, kernel, knows):
        self._module, self._knows = module, knows
        self.code, self.origins, self.owners = [], [], []
        self.registers = {name: number for number, name in enumerate(SPECIAL)}
        self.constants, self.variables = {}, {None: 0}  # no variable is at address 0
        self._addresses, self._places, self._pending = {}, {}, [kernel]
        self.parameters = [
            self._number(each, kernel) for each in module.functions[kernel].parameters
        ]
        for name in self._pending:  # which grows as calls are met
            self._translate(module.functions[name])
        for row in self.code:
            row[1] = self._places.get(row[1], row[1])

    def _number(self, variable, function):
        """Which is the upper half of the variable's address."""
        return self.variables.setdefault((variable, function), len(self.variables))

    def _declare(self, variable, function=None):
        self._addresses[variable.name] = self._number(variable, function) << 16

    def _register(self, operand):
        if isinstance(operand, str):
            operand = _FIXED.get(operand, operand)
            if operand in SPECIAL:
                return self.registers[operand]
            if _OTHER_SPECIAL.match(operand):
                raise NotImplementedError(operand)
            if operand[0] in "-0123456789":
                operand = literal(operand)
            elif operand[0] != "%":
                if operand not in self._addresses and (known := self._module.variable(operand)):
                    self._declare(known)
                operand = self._addresses.get(operand, operand)
        key = (self._function.name, operand) if isinstance(operand, str) else operand
        number = self.registers.setdefault(key, len(self.registers))
        if isinstance(operand, int):
            self.constants[number] = operand
        return number

    def _emit(self, handler, *operands, number=0, count=0):
        if not self._knows(handler):
            raise NotImplementedError(handler)
        numbers = [*map(self._register, operands), 0, 0, 0, 0, 0][:5]
        self.origins.append(self._origin)
        self.code.append([handler, number, count, numbers])

    def _begin_block(self):
        self._emit("block", number=len(self.owners))
        self._weights = self.code[-1][3]
        self.owners.append(self._function.name)

    def _label(self, name):
        self._places[self._function.name, name] = len(self.code)
        self._begin_block()

    def _translate(self, function):
        self._function, statements = function, function.statements
        self._origin = function.name, "its start"
        self._label(None)
        for parameter in function.parameters:
            self._declare(parameter, function.name)
        for index, statement in enumerate(statements):
            label, guard, opcode, rest = statement
            self._origin = function.name, f"{opcode} {rest}"
            if label:
                self._label(label)
            elif opcode == ".param":
                self._pass_in_place(declaration(f"{opcode} {rest}").name, statements[index:])
            elif opcode in (".shared", ".local"):
                self._declare(declaration(f"{opcode} {rest}"), function.name)
            elif opcode[0] != ".":
                self._guarded(guard, opcode.split("."), statement.operands, index)
        self._emit("ret")

    def _pass_in_place(self, name, following):
        """The caller's argument is given the address of the callee's parameter."""
        call = next(each.operands for each in following if each.opcode.startswith("call"))
        names = [member for each in call if each[0] == "(" for member in members(each)]
        callee = self._callee(call)
        self._addresses[name] = (
            self._number(callee.parameters[names.index(name)], callee.name) << 16
        )

    def _callee(self, operands):
        return self._module.functions[next(each for each in operands if each[0] != "(")]

    def _guarded(self, guard, parts, operands, index):
        weights, name = self._weights, parts[0]
        weights[0] += _FP64.get(name, 0) if "f64" in parts and "approx" not in parts else 0
        weights[1] += name not in ("mov", "cvta") and "param" not in parts
        holds, predicate = guard[:1] != "!", guard.lstrip("!")
        if name == "bra":
            target = self._function.name, operands[0]
            self._emit("bra" if guard else "jump", predicate or "_", number=target, count=holds)
            if guard:
                self._begin_block()
            return
        if guard:
            self._emit("bra", predicate, number=(self._function.name, index), count=not holds)
        try:
            getattr(self, f"_on_{name}", self._compute)(parts, operands)
        except NotImplementedError:  # it only matters if it is reached
            self._emit("unknown")
        if guard:
            self._label(index)

    def _compute(self, parts, operands):
        *words, kind = (part for part in parts if part not in _WITHOUT_EFFECT)
        rounding = _ROUNDINGS.intersection(words)
        for each in rounding:
            self._emit(each)
        words = [word for word in words if word not in rounding]
        self._emit(".".join([*words, kind.replace("pred", "u64").replace("b", "u")]), *operands)
        if rounding:
            self._emit("rn")
        if {"approx", "ftz", "f64"} <= set(parts):
            self._emit("rough.f64", operands[0], operands[0])

    def _on_mov(self, parts, operands):
        results, sources = map(members, operands)
        width = bits_of(parts[-1]) // max(len(results), len(sources))
        if len(results) > 1:
            for n, result in enumerate(results):
                self._emit("bfe.u64", result, *sources, n * width, width)
        elif len(sources) > 1:
            for n, source in enumerate(sources[1:], 1):
                below = sources[0] if n == 1 else results[0]
                self._emit("bfi.u64", *results, source, below, n * width, width)
        else:
            self._emit("mov.u64", *operands)

    def _on_cvta(self, parts, operands):
        """All spaces share one range of addresses."""
        self._emit("mov.u64", *operands)

    def _on_selp(self, parts, operands):
        self._emit("selp.u64", *operands)

    def _on_cvt(self, parts, operands):
        result, source = operands
        for step in _TO_WHOLE_NUMBERS.intersection(parts):
            self._emit(f"{step}.{parts[-1]}", "%scratch", source)
            source = "%scratch"
        plain = [part for part in parts if part not in _TO_WHOLE_NUMBERS and part != "sat"]
        self._compute(plain, [result, source])
        if "sat" in parts:
            self._emit(f"sat.{parts[-2]}", result, result)

    def _on_setp(self, parts, operands):
        if len(operands) != 3 or "|" in operands[0]:
            raise NotImplementedError
        result, a, b = operands
        test = _MIRRORED.get(parts[1]) or _RENAMED.get(parts[1], parts[1])
        ordered = [b, a] if parts[1] in _MIRRORED else [a, b]
        self._compute(["setp", test, parts[-1]], [result, *ordered])

    def _access(self, verb, parts, address, values):
        base, _, offset = address.strip("[]").partition("+")
        kind = parts[-1] if parts[-1][0] == "s" else f"u{bits_of(parts[-1])}"
        count = -len(values) if "shared" in parts else len(values)
        self._emit(f"{verb}.{kind}", base, *values, number=int(offset or 0), count=count)

    def _on_ld(self, parts, operands):
        self._access("ld", parts, operands[1], members(operands[0]))

    def _on_st(self, parts, operands):
        self._access("st", parts, operands[0], members(operands[1]))

    def _on_atom(self, parts, operands):
        old, address, *given = operands
        self._emit("lane_by_lane", count=4)
        self._access("ld", parts, address, ["%scratch"])
        self._compute(parts[-2:], ["_", "%scratch", *given])
        self._access("st", parts, address, ["_"])
        self._emit("mov.u64", old, "%scratch")

    def _on_red(self, parts, operands):
        self._on_atom(parts, ["_", *operands])

    def _on_membar(self, parts, operands):
        """Every store is seen at once."""

    def _on_bar(self, parts, operands):
        if "warp" in parts:
            self._emit("bar.warp")
        elif "red" not in parts:
            self._emit("bar", "_", 0)
        else:
            self._emit("bar", operands[0], operands[-1])
            if "popc" not in parts:
                least = 1 if "or" in parts else "%ntid.x"
                self._emit("setp.le.u32", operands[0], least, operands[0])

    _on_barrier = _on_bar

    def _on_shfl(self, parts, operands):
        self._emit(f"shfl.{parts[2]}", operands[0].partition("|")[0], *operands[1:4])

    def _on_vote(self, parts, operands):
        self._emit("ballot", *operands[:2])
        if "ballot" not in parts:
            least = 1 if "any" in parts else 2**32 - 1
            self._emit("setp.le.u32", operands[0], least, operands[0])

    def _on_call(self, parts, operands):
        callee = self._callee(operands)
        if callee.name not in self._pending:
            self._pending.append(callee.name)
        if _MEETS.search(callee.body) or "call" in callee.body:
            self._emit("gather")
        self._emit("call", number=(callee.name, None))

    def _on_ret(self, parts, operands):
        self._emit("ret")
