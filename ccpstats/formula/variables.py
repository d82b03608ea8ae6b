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

    def columns_for(self, response: str, terms: Sequence[str]) -> Design:
        """The arrays of this `response` and these `terms`, without a formula of their own."""
        design = self.design.narrowed([response, *terms])
        is_response = design.term_of_column == design.terms.index(response)
        return replace(
            design.with_columns(~is_response & ~design.response_lags),
            response_name=response,
            response=design.exog[:, is_response.argmax()].copy(),
        )

    def regression(self, response: str, terms: Sequence[str]) -> Design:
        """The design that their formula has on our rows, with any functions of time added."""
        terms, shared = [*terms, *self.in_time], self.design.recipe
        assert shared is not None
        right = " + ".join(self.code[term] for term in terms) or "1"
        values = {name: value for name, value in shared.values.items() if name != NO_RESPONSE}
        recipe = replace(shared, formula=f"{self.code[response]} ~ {right}", values=values)
        source = stored_source(recipe.source, [*recipe.not_terms, *recipe.parse().columns])
        design = self.columns_for(response, terms)
        return replace(design, formula=recipe.formula, recipe=replace(recipe, source=source))
