"""Read one rule. Our own dialect and validate's share this grammar, and Banff's edits are a part of it."""

from dataclasses import replace

from imputation_pipeline.tables.rules.language import algebra
from imputation_pipeline.tables.rules.language.algebra import Amount
from imputation_pipeline.tables.rules.language.formulas import (
    AllOf,
    Among,
    AnyOf,
    Constant,
    Empty,
    Formula,
    Not,
    Product,
    Unusable,
    statements,
)
from imputation_pipeline.tables.rules.language.tokens import Token, refuse_strays

Value = Amount | Formula | str | list[Amount | str]
"""What a part of a rule stands for. A string is a category, and a list is what `in` chooses from."""

DEEPEST, LONGEST_RANGE = 30, 1000
COMPARISONS = ("==", "!=", "<=", ">=", "<", ">")
_ACROSS_RECORDS = frozenset(
    "mean sum median sd var cor min max quantile length nrow all any is_unique all_unique exists_any exists_one "  # noqa: SIM905
    "mean_by sum_by min_by max_by do_by is_linear_sequence in_linear_sequence contains_exactly contains_at_least "
    "contains_at_most does_not_contain part_whole_relation hierarchy".split()
)
_END = Token("newline", "", 0, 0, 0)


def parse(tokens: list[Token]) -> Formula:
    """The formula of one rule, or `Unusable`."""
    refuse_strays(tokens)
    reader = _Reader(tokens)
    value = reader.rule()
    if reader.next is not _END:
        raise reader.unexpected()
    if isinstance(value, Amount):
        raise Unusable("it compares nothing", "A rule needs one of == <= >= < > or `in`.")
    formula = _formula(value)
    for statement in statements(formula):
        if isinstance(statement, Product | Constant) and statement is not formula:
            raise Unusable("a product or `is constant within` must be a rule of its own, without a condition")
    return formula


class _Reader:
    """Recursive descent, with a method for each level of precedence, from the loosest to the tightest."""

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.position, self.depth = tokens, 0, 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position] if self.position < len(self.tokens) else _END

    def take(self, *words: str) -> str | None:
        """Move past the next word if it is one of these, and return it."""
        if not self.next.means(*words):
            return None
        self.position += 1
        return self.tokens[self.position - 1].value

    def expect(self, word: str) -> None:
        if not self.take(word):
            raise Unusable(f"'{word}' is missing") if self.next is _END else self.unexpected(f"'{word}'")

    def unexpected(self, wanted: str = "") -> Unusable:
        if self.next is _END:
            return Unusable("the rule is incomplete")
        if self.next.means("="):
            return Unusable("a single = is not a comparison", "Write ==. In Banff's dialect, end each edit with ;.")
        if self.next.means("~"):
            return Unusable("~ relates records to each other", "Write `b is constant within a` for `a ~ b`.")
        return Unusable(f"'{self.next.value}' is not expected" + (f" before {wanted}" if wanted else ""))

    def rule(self) -> Value:
        self.depth += 1
        if self.depth > DEEPEST:
            raise Unusable(f"it is nested over {DEEPEST} deep")
        value = self.conditional() if self.take("if") else self.either()
        self.depth -= 1
        return value

    def conditional(self) -> Formula:
        if self.next.means("(") and not any(token.means("then") for token in self.tokens[self.position :]):
            condition = _formula(self.single())
        else:
            condition = _formula(self.either())
            self.expect("then")
        consequence = AnyOf((Not(condition), _formula(self.rule())))
        if self.take("else"):
            return AllOf((consequence, AnyOf((Not(Not(condition)), _formula(self.rule())))))
        return consequence

    def either(self) -> Value:
        parts = [self.both()]
        while self.take("or", "|"):
            parts.append(self.both())
        return parts[0] if len(parts) == 1 else AnyOf(tuple(map(_formula, parts)))

    def both(self) -> Value:
        parts = [self.negation()]
        while self.take("and", "&"):
            parts.append(self.negation())
        return parts[0] if len(parts) == 1 else AllOf(tuple(map(_formula, parts)))

    def negation(self) -> Value:
        count = 0
        while self.take("not", "!"):
            count += 1
        value = self.comparison()
        return Not(_formula(value)) if count % 2 else value

    def comparison(self) -> Value:
        left = self.sum()
        if self.take("is"):
            return self.state(_column(left, "`is`"))
        if self.take("not"):
            self.expect("in")
            return Not(_among(left, self.choices()))
        if self.take("in", "%in%"):
            return _among(left, self.choices())
        links = []
        while operator := self.take(*COMPARISONS):
            right = self.sum()
            links.append(_compared(left, operator, right, self.tolerance(operator)))
            left = right
        return left if not links else links[0] if len(links) == 1 else AllOf(tuple(links))

    def state(self, column: str) -> Formula:
        if self.take("constant"):
            self.expect("within")
            return Constant(column, _column(self.single(), "`within`"))
        negated = self.take("not")
        self.expect("empty")
        return Not(Empty(column)) if negated else Empty(column)

    def tolerance(self, operator: str) -> float:
        if not self.take("within"):
            return 0
        size = _amount(self.single()).number
        if operator != "==" or size is None or size < 0:
            raise Unusable("`within` must follow an equation and give a number, as in `a + b == c within 1`")
        return size

    def choices(self) -> list[Amount | str]:
        return _listed([self.range()])

    def range(self) -> Value:
        first = self.signed()
        if not self.take(":"):
            return first
        low, high = _amount(first).number, _amount(self.signed()).number
        if low is None or high is None or low % 1 or high % 1 or not 0 <= high - low < LONGEST_RANGE:
            raise Unusable(f"a range must run upwards through at most {LONGEST_RANGE:,} whole numbers, as 1:5 does")
        return [Amount.of_number(float(number)) for number in range(int(low), int(high) + 1)]

    def sum(self) -> Value:
        value = self.product()
        while sign := self.take("+", "-"):
            value = algebra.add(_amount(value), _amount(self.product()), 1 if sign == "+" else -1)
        return value

    def product(self) -> Value:
        value = self.range()
        while sign := self.take("*", "/"):
            value = (algebra.multiply if sign == "*" else algebra.divide)(_amount(value), _amount(self.signed()))
        return value

    def signed(self) -> Value:
        minuses = 0
        while sign := self.take("+", "-"):
            minuses += sign == "-"
        value = self.single()
        if self.take("^"):
            exponent = Amount.of_number(-1 if self.take("-") else 1)
            value = algebra.power(_amount(value), algebra.multiply(exponent, _amount(self.single())))
        return algebra.multiply(_amount(value), Amount.of_number(-1)) if minuses % 2 else value

    def single(self) -> Value:
        if bracket := self.take("(", "{"):
            values, named = self.arguments(")" if bracket == "(" else "}")
            if named or not values:
                raise Unusable("a single = is not a comparison" if named else "the brackets are empty")
            return values[0] if len(values) == 1 else _listed(values)
        token = self.next
        if token.kind not in ("number", "text", "name", "quoted") or token.means("if", "then", "else", "and", "or"):
            raise self.unexpected()
        self.position += 1
        if token.kind == "number":
            return Amount.of_number(float(token.value.rstrip("L")))
        if token.kind == "text" or token.means("TRUE", "FALSE"):
            return token.value
        if token.means("NA", "Inf"):
            raise Unusable(
                f"{token.value} is not a value that can be compared", "Use `is empty`, or leave the limit out."
            )
        if token.kind == "name" and self.take("("):
            return _called(token.value, *self.arguments(")"))
        return Amount.of_column(token.value)

    def arguments(self, closing: str) -> tuple[list[Value], dict[str, Value]]:
        values: list[Value] = []
        named: dict[str, Value] = {}
        while not self.take(closing):
            if (values or named) and not self.take(","):
                self.expect(closing)
            following = self.tokens[self.position + 1 : self.position + 2]
            if self.next.kind == "name" and following and following[0].means("="):
                name, self.position = self.next.value, self.position + 2
                named[name] = self.rule()
            else:
                values.append(self.rule())
        return values, named


def _called(function: str, values: list[Value], named: dict[str, Value]) -> Value:
    if function == "in_range":
        return _in_range(values, named)
    if function == "c" and not named:
        return _listed(values)
    if function == "is_complete" and values and not named:
        return AllOf(tuple(Not(Empty(_column(value, "is_complete()"))) for value in values))
    if function in ("abs", "is.na"):
        if len(values) != 1 or named:
            raise Unusable(f"{function}() takes one argument")
        if function == "is.na":
            return Empty(_column(values[0], "is.na()"))
        inner = replace(_amount(values[0]), absolute=True)
        return inner if inner.number is None else Amount.of_number(inner.number)
    if function in _ACROSS_RECORDS:
        raise Unusable(f"{function}() looks across records, so no single record can be made to obey it")
    raise Unusable(f"the function {function}() is not known", "Rules may use abs, c, in_range, is.na and is_complete.")


def _in_range(values: list[Value], named: dict[str, Value]) -> Formula:
    unnamed = [name for name in ("x", "min", "max", "strict") if name not in named]
    given = {"strict": "FALSE"} | dict(zip(unnamed, values, strict=False)) | named
    if (
        len(values) > len(unnamed)
        or set(given) != {"x", "min", "max", "strict"}
        or given["strict"] not in ("TRUE", "FALSE")
    ):
        raise Unusable("in_range() takes a column, `min`, `max` and perhaps `strict = TRUE`")
    operator = "<" if given["strict"] == "TRUE" else "<="
    low, value, high = (_amount(given[name]) for name in ("min", "x", "max"))
    return AllOf((algebra.compare(low, operator, value), algebra.compare(value, operator, high)))


def _compared(left: Value, operator: str, right: Value, within: float) -> Formula:
    if isinstance(left, str):
        left, right = right, left
    if not isinstance(right, str):
        return algebra.compare(_amount(left), operator, _amount(right), within)
    if operator not in ("==", "!=") or within:
        raise Unusable("a category can only be compared by ==, != or `in`")
    if right in ("TRUE", "FALSE") and isinstance(left, Formula):
        return left if (right == "TRUE") == (operator == "==") else Not(left)
    among = Among(_column(left, "a comparison with a category"), (right,))
    return among if operator == "==" else Not(among)


def _among(left: Value, choices: list[Amount | str]) -> Among:
    labels = []
    for choice in choices:
        if isinstance(choice, Amount) and choice.number is None:
            raise Unusable("`in` takes a list of numbers or of categories in quotation marks")
        labels.append(choice if isinstance(choice, str) else f"{choice.number:.15g}")
    if not labels:
        raise Unusable("`in` has nothing to choose from")
    return Among(_column(left, "`in`"), tuple(labels))


def _listed(values: list[Value]) -> list[Amount | str]:
    items: list[Amount | str] = []
    for value in values:
        items += value if isinstance(value, list) else [value if isinstance(value, str) else _amount(value)]
    return items


def _amount(value: Value) -> Amount:
    if not isinstance(value, Amount):
        raise Unusable("it computes with a category, a list or a condition, where a number or a column is needed")
    return value


def _column(value: Value, user: str) -> str:
    if not isinstance(value, Amount) or value.column is None:
        raise Unusable(f"{user} needs the name of a column")
    return value.column


def _formula(value: Value) -> Formula:
    """A column on its own is a condition, as in R: it holds where the column is true."""
    if isinstance(value, Amount) and value.column:
        return Among(value.column, ("TRUE",))
    if not isinstance(value, Formula):
        raise Unusable("a condition is needed, such as `a > 0`, but only a value is given")
    return value
