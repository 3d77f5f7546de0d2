// Finding an area by its id or name, whatever the case or accents.

const MOST_MATCHES = 8;

function searchBox(data, choose) {
  const fold = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase().trim();
  let folded, matches = [], active = 0;

  function find(text) {
    const query = fold(text);
    folded ??= data.ids.map((id, area) => [fold(id), fold(data.nameOf(area))]);
    const exact = [], starting = [], within = [];
    folded.forEach(([id, name], area) => {
      if (data.ids[area] === text) exact.unshift(area);
      else if (id === query || name === query) exact.push(area);
      else if (id.startsWith(query) || name.startsWith(query)) starting.push(area);
      else if (id.includes(query) || name.includes(query)) within.push(area);
    });
    return exact.concat(starting, within).slice(0, MOST_MATCHES);
  }

  function open(shown) {
    list.hidden = !shown;
    input.setAttribute("aria-expanded", shown);
  }

  function pick(area) {
    open(false);
    choose(area);
  }

  function show() {
    const options = matches.map((area, place) => {
      const attributes = { role: "option", id: `bym2-match-${place}`, "aria-selected": place === active };
      return element("li", { ...attributes, click: () => pick(area) }, heading(data, area));
    });
    list.replaceChildren(...(options.length ? options : [element("li", {}, "No area matches")]));
    input.setAttribute("aria-activedescendant", options[active]?.id || "");
    open(Boolean(input.value.trim()));
  }

  function search() {
    matches = input.value.trim() ? find(input.value) : [];
    active = 0;
    show();
  }

  function keydown(event) {
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!matches.length || event.isComposing) return;
    if (event.key === "Enter") pick(matches[active]);
    if (!move) return;
    event.preventDefault();
    active = (active + move + matches.length) % matches.length;
    show();
  }

  const input = element("input", {
    type: "search",
    role: "combobox",
    autocomplete: "off",
    placeholder: data.names ? "Find by id or name" : "Find by id",
    "aria-label": "Find an area",
    "aria-controls": "bym2-matches",
    input: search,
    blur: () => open(false),
    keydown,
  });
  // The input keeps the focus, or the list would close before the click lands.
  const list = element("ul", { id: "bym2-matches", role: "listbox", mousedown: (event) => event.preventDefault() });
  open(false);
  return element("div", { class: "bym2-search" }, input, list);
}
