// Draws the data of scrubber.py. Text goes in only through textContent, so a file name is never markup.
(() => {
  const byId = (id) => document.getElementById(id);
  if (!byId("views")) return;
  const views = JSON.parse(byId("views").textContent);
  const [slider, overlay, play] = ["slider", "overlay", "play"].map(byId);
  let timer = null;

  const html = (name, text, className = "") =>
    Object.assign(document.createElement(name), { textContent: text, className });

  function shape(name, attributes, text = "") {
    const element = document.createElementNS(overlay.namespaceURI, name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text;
    return element;
  }

  function draw() {
    const { caption, image, sightings } = views[slider.value];
    const width = overlay.viewBox.baseVal.width;
    const screenPixel = width / (overlay.clientWidth || width);
    byId("frame").src = image;
    byId("caption").replaceChildren(html("b", caption[0]), " ", html("span", caption[1]));
    slider.setAttribute("aria-valuetext", caption[0]);
    overlay.replaceChildren();
    const items = [];
    for (const [cx, cy, r, marker, kind, words] of sightings) {
      overlay.append(shape("circle", { cx, cy, r, class: "halo" }), shape("circle", { cx, cy, r, class: kind }));
      if (marker === "") continue;
      const side = cx < width / 2 ? 1 : -1;
      const label = {
        x: cx + side * (r + 4 * screenPixel),
        y: cy + 4 * screenPixel,
        class: kind,
        "font-size": 13 * screenPixel,
        "text-anchor": side > 0 ? "start" : "end",
      };
      overlay.append(shape("text", label, marker));
      const item = html("li", "", kind);
      item.append(html("b", marker), " ", words);
      items.push(item);
    }
    const count = sightings.length ? `${sightings.length} spots` : "Nothing was detected in this view.";
    byId("sightings").replaceChildren(...(items.length ? items : [html("li", count)]));
  }

  function step(by) {
    slider.value = (Number(slider.value) + by + views.length) % views.length;
    draw();
  }

  function run(on) {
    clearInterval(timer);
    timer = on ? setInterval(step, 120, 1) : null;
    play.textContent = on ? "Pause" : "Play";
  }

  slider.addEventListener("input", () => (run(false), draw()));
  byId("previous").addEventListener("click", () => (run(false), step(-1)));
  byId("next").addEventListener("click", () => (run(false), step(1)));
  play.addEventListener("click", () => run(timer === null));
  byId("rings").addEventListener("change", (event) => overlay.classList.toggle("off", !event.target.checked));
  addEventListener("resize", draw);
  draw();
})();
