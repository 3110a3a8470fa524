// The optional background: raster tiles from the server that the settings name.

const WORLD_M = 2 * Math.PI * 6_378_137;
const TILE_PX = 256;
const MOST_ZOOM = 18;
const KEPT_TILES = 300;
const OPACITY = 0.3; // so that the traffic stands out from any style of map

const tiles = new Map();

export const credit = (template) =>
  `Background: ${new URL(template).host} · Map data © OpenStreetMap contributors`;

export function drawTiles(context, view, template, redraw) {
  const z = Math.min(Math.max(Math.round(Math.log2((WORLD_M * view.scale) / TILE_PX)), 0), MOST_ZOOM);
  const sizeM = WORLD_M / 2 ** z;
  const index = (metres) => Math.min(Math.max(Math.floor((metres + WORLD_M / 2) / sizeM), 0), 2 ** z - 1);
  const left = (x) => Math.round(view.px(x * sizeM - WORLD_M / 2));
  const top = (y) => Math.round(view.py(WORLD_M / 2 - y * sizeM));
  context.globalAlpha = OPACITY;
  for (let x = index(view.box.left); x <= index(view.box.right); x++) {
    for (let y = index(-view.box.top); y <= index(-view.box.bottom); y++) {
      const image = tile(
        template.replace(/\{([zxy])\}/g, (_, key) => ({ z, x, y })[key]),
        redraw,
      );
      if (image.complete && image.naturalWidth) {
        context.drawImage(image, left(x), top(y), left(x + 1) - left(x), top(y + 1) - top(y));
      }
    }
  }
  context.globalAlpha = 1;
}

function tile(url, onload) {
  // Tile servers ask to be told which site uses them.
  const image = tiles.get(url) ?? Object.assign(new Image(), { referrerPolicy: "origin", onload, src: url });
  tiles.delete(url);
  tiles.set(url, image);
  if (tiles.size > KEPT_TILES) tiles.delete(tiles.keys().next().value);
  return image;
}
