// Which squares of the canvas have a road on them, so that labels can keep clear.

const SQUARE_PX = 6;

export class Covered {
  constructor({ width, height }) {
    [this.columns, this.rows] = [width, height].map((px) => Math.ceil(px / SQUARE_PX));
    this.squares = new Uint8Array(this.columns * this.rows);
  }

  addLine(fromX, fromY, toX, toY) {
    const steps = Math.ceil(Math.max(Math.abs(toX - fromX), Math.abs(toY - fromY)) / SQUARE_PX);
    for (let step = 1; step <= steps; step++) {
      const column = Math.floor((fromX + ((toX - fromX) * step) / steps) / SQUARE_PX);
      const row = Math.floor((fromY + ((toY - fromY) * step) / steps) / SQUARE_PX);
      if (column >= 0 && column < this.columns) this.squares[row * this.columns + column] = 1;
    }
  }

  touches(left, top, right, bottom) {
    const [first, last] = [left, right].map((px) => Math.floor(px / SQUARE_PX));
    for (let row = Math.max(Math.floor(top / SQUARE_PX), 0); row <= bottom / SQUARE_PX; row++) {
      if (this.squares.subarray(row * this.columns + first, row * this.columns + last + 1).includes(1))
        return true;
    }
    return false;
  }
}
