"""Many variables, of which each can be the response. They are evaluated and coded only once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ccpstats.formula.design import Design
from ccpstats.formula.parse import NO_RESPONSE
from ccpstats.formula.recipe import stored_source


@dataclass(frozen=True, eq=False)
class Variables:
    """Each of the `names` is an optional term of the `design`, whose own response means nothing.

    So are the functions of time `in_time`. `code` has each term as a formula would take it.
    """

    design: Design
    names: tuple[str, ...]
    in_time: tuple[str, ...]
    code: dict[str, str]

    def others(self, response: str) -> list[str]:
        return [name for name in self.names if name != response]

    def regression(self, response: str, terms: Sequence[str]) -> Design:
        """The design that the formula of this `response` and these `terms` has on our rows."""
        terms = [*terms, *self.in_time]
        design = self.design.narrowed([response, *terms])
        assert design.recipe is not None
        right = " + ".join(self.code[term] for term in terms) or "1"
        recipe = replace(
            design.recipe,
            formula=f"{self.code[response]} ~ {right}",
            values={n: value for n, value in design.recipe.values.items() if n != NO_RESPONSE},
        )
        source = stored_source(recipe.source, [*recipe.not_terms, *recipe.parse().columns])
        is_response = design.term_of_column == design.terms.index(response)
        return replace(
            design.with_columns(~is_response & ~design.response_lags),
            formula=recipe.formula,
            response_name=response,
            response=design.exog[:, is_response.argmax()].copy(),
            recipe=replace(recipe, source=source),
        )
