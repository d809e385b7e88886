"""What `maoi calibrate` does, from Python: `python -m maoi.profiling.profile_networks`.

It writes calibration.json and calibration.png into the working folder. example/ holds one run's output.
"""

from maoi.core.settings import Settings
from maoi.core.types.calibration import save_calibration
from maoi.profiling.calibrate import calibrate
from maoi.profiling.report.plots import draw_fits
from maoi.profiling.report.summary import summary

if __name__ == "__main__":
    settings = Settings()
    calibration = calibrate(settings)
    save_calibration(calibration, "calibration.json")
    draw_fits(calibration, "calibration.png")
    print(summary(calibration, settings.power))
