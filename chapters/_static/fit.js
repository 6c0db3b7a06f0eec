// On a narrow screen, a display shrinks a little to fit. What must still scroll says so.
addEventListener("load", async () => {
  const SMALLEST = 0.75;
  const BOXES = "div.math, .pst-scrollable-table-container, .output.text_html, .cell_output pre";
  const all = selector => [...document.querySelectorAll(`article :is(${selector})`)];

  function mark() {
    const boxes = all(BOXES), wide = boxes.map(box => box.scrollWidth > box.clientWidth + 1);
    boxes.forEach((box, k) => box.classList.toggle("scrolls", wide[k]));
  }

  await window.MathJax?.startup?.promise;
  for (const svg of all("div.math mjx-container > svg[viewBox]")) {
    const minWidth = `${SMALLEST * parseFloat(svg.getAttribute("width"))}ex`;
    Object.assign(svg.style, { minWidth, maxWidth: "100%", height: "auto" });
  }
  mark();
  addEventListener("resize", mark);
  addEventListener("toggle", mark, true);
});
