// Carries choices between the study's settings and the maps' frames. `viz/maps/assets/link.js` is the other end.

export default function ({ data, setTriggerValue }) {
  const frames = () => [...document.querySelectorAll("iframe")].map((frame) => frame.contentWindow);
  const send = (frame) => frame?.postMessage({ bym2: { settings: data } }, "*");
  const listen = ({ source, data: message }) => {
    if (!message?.bym2 || !frames().includes(source)) return;
    if (message.bym2.ready) send(source);
    if (message.bym2.chosen) setTriggerValue("chosen", message.bym2.chosen);
  };
  // This runs again whenever the settings change.
  window.removeEventListener("message", window.bym2Listener);
  window.addEventListener("message", (window.bym2Listener = listen));
  frames().forEach(send);
  return () => window.removeEventListener("message", listen);
}
