"""The kernel that runs a chapter: IPython's, with a quicker end."""

from ipykernel.ipkernel import IPythonKernel
from ipykernel.kernelapp import IPKernelApp


class Kernel(IPythonKernel):
    """Leaves joblib to stop its own workers, which it does when the interpreter exits."""

    async def _progressively_terminate_all_children(self) -> None:
        """joblib's helper processes ignore the signal, so IPython would wait seconds for them."""


if __name__ == "__main__":
    IPKernelApp.launch_instance(kernel_class=Kernel)
