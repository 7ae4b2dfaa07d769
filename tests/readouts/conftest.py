from tests.exchange.conftest import _work_in_an_empty_folder, direct_run, readout_path

__all__ = ["_work_in_an_empty_folder", "direct_run", "readout_path"]
