"""The released name of `python -m ev_gym.baselines.forecasting.arrivals`."""

from ev_gym.baselines.forecasting.arrivals import main

if __name__ == "__main__":
    main()
