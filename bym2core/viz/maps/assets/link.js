// Inside the app, the map's quantity, period and classes are settings of the study, which its figure follows.
// `ui/map_link.js` is the other end.

const REPORT_AFTER_MILLISECONDS = 200;

function linkToApp(viewer) {
  const { data, state, main } = viewer, { timeline } = data;
  const tell = (message) => window.parent.postMessage({ bym2: message }, "*");
  const subject = () => ({
    figure_of: data.link + main.layer.key,
    figure_period: timeline?.layers.includes(main.layer) ? timeline.periods[timeline.period] : null,
  });
  const shown = () => JSON.stringify([subject(), state.scheme]);
  let agreed = shown(), agreedSubject = JSON.stringify(subject()), waiting = null;

  const report = () => {
    waiting = null;
    if (viewer.timer || shown() === agreed) return;
    agreed = shown();
    // Choosing classes here does not take the figure away from another map's quantity.
    const chosen = JSON.stringify(subject()) === agreedSubject ? {} : subject();
    tell({ chosen: { ...chosen, classification: state.scheme } });
    if (chosen.figure_of) agreedSubject = null;
  };
  for (const name of ["describe", "pause"]) {
    const method = viewer[name]?.bind(viewer);
    if (!method) continue;
    viewer[name] = () => {
      method();
      clearTimeout(waiting);
      waiting = shown() === agreed ? null : setTimeout(report, REPORT_AFTER_MILLISECONDS);
    };
  }

  window.addEventListener("message", ({ source, data: message }) => {
    const settings = source === window.parent && message?.bym2?.settings;
    // A choice that is about to be reported is newer than these.
    if (!settings || waiting || viewer.timer) return;
    const before = shown(), place = data.layers.findIndex((layer) => data.link + layer.key === settings.figure_of);
    state.scheme = viewer.schemes.value = settings.classification;
    if (place >= 0) main.picker.selectedIndex = place;
    if (place >= 0 && timeline?.layers.includes(main.layer)) {
      const period = timeline.periods.indexOf(settings.figure_period);
      timeline.show((viewer.slider.value = period < 0 ? timeline.seen - 1 : period));
    }
    agreed = shown();
    agreedSubject = JSON.stringify(subject());
    if (agreed !== before) viewer.refresh();
    document.body.dataset.linked = "";
  });
  tell({ ready: true });
}
