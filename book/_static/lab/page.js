// The laboratory page: read the form, run the study in a Web Worker, and show what comes back.
// Until this succeeds, and in print, the page shows a sentence in place of the controls.
document.addEventListener("DOMContentLoaded", async () => {
  const box = document.getElementById("sc-lab");
  const part = (name) => box.querySelector(`.sc-lab-${name}`);
  const { read, fromQuery, toQuery, toDesign, toPython } = labSettings();

  /** The worker's program. It reports ten times a second, so the page can draw as it goes. */
  function work() {
    const { replication } = labStudy();
    self.onmessage = ({ data: { design, seed, replications } }) => {
      let [batch, reported] = [[], 0];
      for (let number = 0; number < replications; number++) {
        try {
          batch.push(replication(design, seed, number));
        } catch (error) {
          if (!(error instanceof RangeError)) throw error;
          return self.postMessage({ tooSmall: `In replication ${number + 1}, ${error.message}` });
        }
        if (performance.now() - reported > 100 || number === replications - 1) {
          self.postMessage({ batch });
          [batch, reported] = [[], performance.now()];
        }
      }
    };
  }
  const source = [labMaths, labRandom, labSimulator, labEstimators, labStudy, `(${work})();`];
  const program = URL.createObjectURL(new Blob([source.join("\n")], { type: "text/javascript" }));

  let worker = null;
  let shown = null; // the replications on display, once there has been a run

  /** Move to a state, which the style sheet also reads, and say so. */
  function enter(state, message) {
    if (state !== "running") worker?.terminate();
    box.dataset.state = state;
    part("run").textContent = state === "running" ? "Stop" : "Run";
    part("status").textContent = message;
  }

  /** Bring the explanations and the Python up to date. Returns the settings, if they can be run. */
  function check() {
    const { settings, problems } = read(form.texts);
    const possible = Object.keys(problems).length === 0;
    form.explain(problems);
    document.querySelector("#sc-lab-python pre").textContent = possible
      ? toPython(settings)
      : "# Correct the settings above to see their code.";
    return possible ? settings : null;
  }

  function changed() {
    part("address").textContent = "";
    prepare();
    writeAddress();
  }

  /** Safari throws after 100 quick changes of the address, so try again until it takes one. */
  let retry;
  function writeAddress() {
    clearTimeout(retry);
    const address = new URL(location.href);
    address.search = toQuery(form.texts);
    try {
      history.replaceState(null, "", address);
    } catch {
      retry = setTimeout(writeAddress, 1000);
    }
  }

  /** Wait for Run. An earlier run's results stay until then, to compare with. */
  function prepare() {
    const settings = check();
    if (!settings) return enter("impossible", "Correct the marked settings, then press Run.");
    if (shown) return enter("stale", "The results below are for the earlier settings. Press Run.");
    show(toDesign(settings), []);
    part("progress").value = 0;
    enter("ready", "Press Run to start.");
  }

  function run() {
    const settings = check();
    if (!settings) return form.focusOnProblem();
    const { seed, replications } = settings;
    const design = toDesign(settings);
    const done = (shown = []);
    const draw = () => {
      show(design, done);
      Object.assign(part("progress"), { max: replications, value: done.length });
    };
    worker?.terminate();
    worker = new Worker(program);
    worker.onerror = (error) => enter("failed", `The simulation failed. ${error.message ?? ""}`);
    worker.onmessage = ({ data: { batch, tooSmall } }) => {
      if (tooSmall) {
        shown = null;
        prepare();
        const advice = "Use more clusters or periods, larger cells or a smaller cv.";
        form.explain({ size: `${tooSmall}, so there was no standard error. ${advice}` });
        form.focusOnProblem();
        return enter("impossible", "The experiment is too small to analyse.");
      }
      done.push(...batch);
      draw();
      if (done.length === replications) enter("done", `Finished ${replications} replications.`);
    };
    worker.postMessage({ design, seed, replications });
    draw();
    enter("running", `Running ${replications} replications…`);
  }

  box.classList.add("sc-lab-live"); // the charts need a width
  const show = await labResults(box);
  const form = labForm(part("controls"), changed);

  box.querySelector("form").onsubmit = (event) => {
    event.preventDefault();
    if (box.dataset.state !== "running") return run();
    enter("stopped", `Stopped after ${shown.length} of ${part("progress").max} replications.`);
  };

  // The buttons in the text start from the defaults, and change what their query names.
  for (const button of document.querySelectorAll("button.sc-lab-try")) {
    button.onclick = () => {
      form.set(fromQuery(button.value).texts);
      changed();
      run();
      part("run").focus({ preventScroll: true });
      part("run").scrollIntoView();
    };
  }

  const { texts, unknown } = fromQuery(location.search);
  if (unknown.length) {
    const names = unknown.map((name) => `“${name.slice(0, 20)}”`).join(", ");
    part("address").textContent = `Ignored in the address, as there is no such setting: ${names}.`;
  }
  form.set(texts);
  prepare();
});
