// The page is complete without this. It adds the search, the buttons and the map's caption.
for (const report of document.querySelectorAll(".sae-report:not(.live)")) {
  report.classList.add("live");
  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  for (const search of report.querySelectorAll("input[type=search]")) {
    const listing = search.parentElement;
    search.hidden = false;
    search.addEventListener("input", () => {
      const wanted = plain(search.value.trim());
      const rows = [...listing.querySelectorAll("tbody tr")];
      for (const row of rows) row.hidden = !plain(row.querySelector(".a").textContent).includes(wanted);
      listing.classList.toggle("searching", wanted !== "");
      listing.querySelector(".nothing").hidden = rows.some((row) => !row.hidden);
    });
  }
  const parts = [...report.querySelectorAll(".measure")];
  report.querySelectorAll("nav button").forEach((button, place) => {
    button.addEventListener("click", () => {
      for (const part of parts) part.open = part === parts[place];
      parts[place].querySelector("summary").scrollIntoView({ block: "nearest" });
    });
  });
  for (const map of report.querySelectorAll(".map")) {
    map.addEventListener("pointerover", ({ target }) => {
      if (target.tagName === "use") map.querySelector(".pointed").textContent = target.textContent;
    });
  }
  addEventListener("beforeprint", () => {
    for (const part of report.querySelectorAll("details")) part.open = true;
  });
}
