// A click on a header sorts its table: numbers by size, then texts, and empty cells last.
for (const button of document.querySelectorAll("th button")) {
  button.onclick = () => {
    const header = button.parentNode, body = header.closest("table").tBodies[0];
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const keyed = [...body.rows].map(row => {
      const text = row.cells[header.cellIndex].textContent;
      return { row, text, kind: text === "" ? 2 : Number(isNaN(text)) };
    });
    keyed.sort((a, b) =>
      a.kind - b.kind || sign * (a.kind ? a.text.localeCompare(b.text) : a.text - b.text));
    body.replaceChildren(...keyed.map(item => item.row));
  };
}
