// The two plots that tell the story: a sensor's bias pinned by the stars, and a track's uncertainty falling.

import { card, html, show } from "./dom.js";
import { marksOf } from "./events.js";
import { biasLines, uncertaintyLines } from "./lines.js";
import { sensorLink, trackLink } from "./places.js";
import { Plot } from "./plot.js";

export class Spotlight {
  constructor(height) {
    this.bias = new Plot({ axis: "bias (mrad)", height, empty: "The bias appears with a sensor's first frames." });
    this.uncertainty = new Plot({ axis: "1σ (m)", log: true, height, empty: "The uncertainty appears with the first track." });
    this.sensorName = html("span");
    this.trackName = html("span");
    this.cards = [
      card(["The stars pin down the pointing bias", this.sensorName], {}, this.bias.element),
      card(["Corrected sightings narrow the track", this.trackName], {}, this.uncertainty.element),
    ];
  }

  showSensor(sensorId, rows) {
    const [azimuth, elevation] = [0, 1].map((axis) => biasLines(rows, axis));
    // The legend names the band and the stars once.
    const unlisted = elevation.map((line, index) => ({ ...line, unlisted: index < elevation.length - 1 }));
    show(this.sensorName, sensorId != null && [" · ", sensorLink(sensorId)]);
    this.bias.draw([...azimuth, ...unlisted]);
  }

  showTrack(trackId, rows, events) {
    show(this.trackName, trackId != null && [" · ", trackLink(trackId)]);
    this.uncertainty.draw(uncertaintyLines(rows), marksOf(events.filter((event) => event.track_id === trackId)));
  }

  destroy() {
    this.bias.destroy();
    this.uncertainty.destroy();
  }
}
