import pytest

import daskboot as db
from daskboot.cli.draw_options import DrawOptions


@pytest.mark.parametrize(
    ("options", "scheme"),
    [
        ({"scheme": "permutation"}, "permutation"),
        (
            {"scheme": "stationary", "block_length": "2.5", "no_wrap": True},
            db.Stationary(2.5, wrap=False),
        ),
        ({"scheme": "moving", "block_length": "4", "order_by": "t"}, db.MovingBlock(4, "t")),
        ({"scheme": "circular", "block_length": "auto"}, db.CircularBlock()),
        ({"scheme": "simple"}, db.SimpleBlock()),
        ({"scheme": "units", "units": "u"}, db.Units("u")),
        ({"units": "u", "relabel": False}, db.Units("u", relabel=False)),
        ({"units": "u", "aggregate": ["a=sum,b=max"]}, db.Units("u", {"a": "sum", "b": "max"})),
        ({"survey_strata": "s"}, db.Survey(strata="s")),
        ({"fitted": "f"}, db.Residuals("f")),
        ({"scheme": "residuals", "fitted": "f"}, db.Residuals("f")),
        ({"scheme": "balanced", "fitted": "f"}, db.Residuals("f", "balanced")),
        ({"scheme": "moving", "fitted": "f"}, db.Residuals("f", db.MovingBlock())),
    ],
)
def test_every_scheme_can_be_reached(options, scheme):
    assert DrawOptions(**options).arguments() == {"scheme": scheme}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"block_length": "5"}, "--block-length does not apply"),
        ({"order_by": "t", "units": "u"}, "--order-by does not apply"),
        ({"scheme": "moving", "no_wrap": True}, "--no-wrap does not apply"),
        ({"scheme": "iid", "units": "u"}, "--units does not apply"),
        ({"fitted": "f", "units": "u"}, "--fitted does not apply"),
        ({"aggregate": ["sum"]}, "--aggregate does not apply"),
        ({"relabel": False}, "--relabel does not apply"),
        ({"psu": "p", "units": "u"}, "--psu does not apply"),
        ({"units": "u", "aggregate": ["sum,max"]}, "one for each"),
        ({"scheme": "units"}, "needs --units"),
        ({"scheme": "wild"}, "needs --fitted"),
        ({"scheme": "moving", "block_length": "long"}, "a number of rows"),
        ({"scheme": "stationery"}, 'Did you mean "stationary"'),
    ],
)
def test_no_scheme_option_is_ignored(options, cause):
    with pytest.raises(db.DaskbootError, match=cause):
        DrawOptions(**options).arguments()
