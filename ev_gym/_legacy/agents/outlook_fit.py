"""The released name of `python -m ev_gym.baselines.forecasting.fitting`."""

from ev_gym.baselines.forecasting.fitting import main

if __name__ == "__main__":
    main()
