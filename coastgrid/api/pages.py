"""The report and the map viewer of a project."""

from coastgrid.api.questions import Questions


class Pages(Questions):
    def report(
        self, start: str | int | None = None, end: str | int | None = None, *, level: float | None = None
    ) -> str:
        """Write `report.html` for another pair of epochs, or with the shore at another `level`. Returns its place."""
        from coastgrid.api.execution import writing
        from coastgrid.report.page import NAME, write_report

        with writing(self._workspace, self._workers, self._scheduler) as work:
            write_report(work, *(None if each is None else str(each) for each in (start, end)), level)
        return self._workspace.locate(NAME)

    def view(self, port: int | None = None, *, host: str = "127.0.0.1", browser: bool = True) -> None:
        """Serve the map viewer until Ctrl-C. The default port is 8765, or a free one if that is taken."""
        from coastgrid.viewer.server import serve

        serve(self._workspace, host, port, browser)
