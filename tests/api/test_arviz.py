import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import readings, run

import bayeskrig as bk
from bayeskrig.io.grids.netcdf import write_netcdf


def summary_of(data):
    import arviz

    return arviz.summary(data, round_to=10).astype(float)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:arviz")
def test_a_fit_gives_arviz_its_summary_and_plots(scatter, tmp_path):
    fit = bk.krige(scatter, covariance=bk.Matern(1.5), inference="mcmc")
    data = bk.to_arviz(fit)
    summary = summary_of(data)
    assert np.isfinite(summary.to_numpy()).all()
    assert summary["r_hat"].max() < 1.1
    assert summary["mean"]["range"] == pytest.approx(float(fit.parameters["range"]), rel=0.15)

    import arviz

    for plot in (arviz.plot_trace, arviz.plot_forest, arviz.plot_pair):
        plot(data, var_names=["range", "noise"])
        assert any(axes.has_data() for axes in plt.gcf().axes)
        plt.savefig(tmp_path / "plot.png")
        plt.close("all")


def test_a_result_gives_the_draws_of_one_time(tmp_path):
    table = readings()
    table["time"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(table["time"], unit="D")
    result = run(table, times=["2024-03-09"], time_unit="day")
    write_netcdf(result, tmp_path / "result.nc")
    means = result["posterior/velocity_x"].mean(["chain", "draw"])
    last = summary_of(bk.to_arviz(tmp_path))
    assert np.isfinite(last[["mean", "sd", "ess_bulk"]].to_numpy()).all()
    assert "diffusivity" not in last.index
    assert last["mean"]["velocity_x"] == pytest.approx(means.sel(time="2024-03-04").item(), 1e-5)
    early = summary_of(bk.to_arviz(result, time="2024-03-02"))
    assert early["mean"]["velocity_x"] == pytest.approx(means.sel(time="2024-03-02").item(), 1e-5)
    with pytest.raises(bk.InputError, match="no draws at time 2024-03-20"):
        bk.to_arviz(result, time="2024-03-20")


def test_what_has_no_draws_is_refused(scatter):
    with pytest.raises(bk.InputError, match="has no draws"):
        bk.to_arviz(bk.spline(scatter))
    with pytest.raises(bk.InputError, match="leave `time` out"):
        bk.to_arviz(bk.interpolate(scatter), time=1)
